"""What to tell a user whose model cannot be traced."""

import dis
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..compiler.tracers.base import FUNCTIONS
from ..compiler.tracers.lenient import LIBRARIES, unviewed
from ..compiler.tracers.refusals import NeedsValueError, UntraceableError
from .probing import has_user_line, user_line
from .trials import tentatively

MODULES = (  # whose functions a message can name
    *("math", "numpy", "numpy.fft", "numpy.linalg"),
    *("scipy.integrate", "scipy.linalg", "scipy.optimize", "scipy.special", "scipy.stats"),
)
_INSTEAD = {  # by a function's own name
    "expm": "qn.dynamics.discretise(A, Q, dt)",
    "solve_discrete_lyapunov": "qn.dynamics.stationary(A, Q)",
    "odeint solve_ivp": "qn.dynamics.runge_kutta(f, x, dt, steps)",
    "eigh sqrtm": "np.linalg.cholesky(A), if it is for a root of a covariance",
    "pinv lstsq": "np.linalg.solve(A.T @ A, A.T @ b), if the columns of A are independent",
    "matrix_power": "a positive power of np.linalg.inv(A)",
    "block_diag": "np.hstack and np.vstack",
    "piecewise": "np.select(conditions, values)",
    "choose": "np.array(choices)[index]",
    "vectorize": "NumPy's own functions, which take arrays",
    "median percentile quantile": "entries of np.sort(a)",
    "ptp": "np.max(a) - np.min(a)",
    "nansum nanmean nanvar nanstd": "the plain function with where=~np.isnan(a)",
    "nanmax": "np.fmax.reduce(a)",
    "nanmin": "np.fmin.reduce(a)",
    "isclose allclose": "abs(a - b) <= tolerance",
    "array_equal": "np.all(a == b)",
    "linspace": "start + (stop - start) * np.linspace(0, 1, count)",
    "divmod": "a // b and a % b",
    "fmod": "a - b * np.trunc(a / b)",
    "fix modf": "np.trunc",
    "copysign": "np.where(b < 0, -abs(a), abs(a))",
    "signbit": "x < 0",
    "sinc": "np.where(x == 0, 1, np.sin(np.pi * x) / (np.pi * x))",
    "vecdot matvec vecmat": "@",
    "float64 float32": "the value as it is",
    "logsumexp": "np.logaddexp.reduce(a)",
    "softmax": "np.exp(a - np.logaddexp.reduce(a))",
    "lgamma": "scipy.special.gammaln",
    "gamma": "np.exp(scipy.special.gammaln(x))",
    "erf": "scipy.special.erf",
    "erfc": "2 * scipy.special.ndtr(-np.sqrt(2) * x)",
}
INSTEAD = {name: advice for names, advice in _INSTEAD.items() for name in names.split()}


def _failed_call(error: Exception) -> Iterator[Any]:
    """For ``a.b.c(...)`` in the user's innermost frame: ``a``, ``a.b`` and ``a.b.c``."""
    last, link = None, error.__traceback__
    while link:
        package = str(link.tb_frame.f_globals.get("__name__")).partition(".")[0]
        last = last if package in LIBRARIES or package in sys.stdlib_module_names else link
        link = link.tb_next
    if last is None:
        return
    steps = [step for step in dis.get_instructions(last.tb_frame.f_code) if step.positions]
    *earlier, call = (step for step in steps if step.offset <= last.tb_lasti)
    if "CALL" in call.opname:
        # Only what is called starts at the same place in the source as the call does.
        starts = [step for step in earlier if step.positions[::2] == call.positions[::2]]  # type: ignore[index]
        root, *names = (step.argval for step in starts if step.opname.startswith("LOAD_"))
        yield (thing := unviewed((last.tb_frame.f_globals | last.tb_frame.f_locals)[root]))
        for name in names:
            yield (thing := unviewed(getattr(thing, name)))


def _library_name(thing: Any) -> str | None:
    """Of a function or an object that one of the modules offers."""
    for name in MODULES:
        offered = vars(sys.modules[name]) if name in sys.modules else {}
        own = getattr(thing, "__name__", None) or getattr(thing, "name", None)
        if offered.get(str(own)) is thing and not isinstance(thing, types.ModuleType):
            return f"{name.replace('numpy', 'np')}.{own}"
    return None


def _instead(name: str) -> str | None:
    module, _, own = name.rpartition(".")
    if module == "scipy.stats":
        return "a family from qn.distributions, or its formula with NumPy and scipy.special"
    if own in INSTEAD:
        return INSTEAD[own]
    if module == "math":
        return f"NumPy's np.{own}" if hasattr(np, own) else None
    twin = module == "scipy.linalg" and getattr(np.linalg, own, None) in FUNCTIONS
    return f"np.linalg.{own}" if twin else None


def _cause(error: Exception) -> str:
    """A refusal of ours has its own advice, unless a library's function is what asked too much."""
    said, called = str(error).rstrip("."), list[Any]()
    with tentatively():
        called += _failed_call(error)
    name = next(filter(None, map(_library_name, called)), None)
    instead = name and _instead(name)
    if name is None or (type(error) is UntraceableError and not instead):
        return said
    if called[-1] in FUNCTIONS and not isinstance(error, NeedsValueError):
        return f"this use of {name} cannot be compiled ({said})"
    return (
        f"{name} cannot be compiled for what depends on the state, a parameter or the step; "
        f"use {instead or 'the functions that the manual lists under What is compiled'}"
    )


def why_untraceable(error: Exception) -> str:
    """A sentence with the line at fault, and what to write there."""
    where = f" at {user_line(error)}" if has_user_line(error) else ""
    return f"It stopped{where}: {_cause(error)}."
