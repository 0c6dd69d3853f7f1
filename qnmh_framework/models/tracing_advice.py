"""What to tell a user whose model cannot be traced."""

import traceback

from ..compiler.tracers.refusals import UntraceableError
from .base import StateSpaceModel
from .randomness import Sources
from .traits import has_user_line, user_line

COMPILED_FORMS = {  # of SciPy's functions
    "expm": "discretise(A, Q, dt)",
    "solve_discrete_lyapunov": "stationary(A, Q)",
    "odeint": "runge_kutta(f, x, dt, steps)",
    "solve_ivp": "runge_kutta(f, x, dt, steps)",
}


def _remedy(model: StateSpaceModel, error: Exception) -> str:
    """What to write in place of that which stopped the tracing; empty if the error says so."""
    names = Sources(model).names | {each.name for each in traceback.extract_tb(error.__traceback__)}
    forms = (
        f"qn.dynamics.{ours} for {name}" for name, ours in COMPILED_FORMS.items() if name in names
    )
    if remedy := " and ".join(forms):
        return f"; use {remedy}"
    return "" if isinstance(error, UntraceableError) else "; use only NumPy functions"


def why_untraceable(model: StateSpaceModel, error: Exception) -> str:
    """A sentence with the line at fault, and what to write there."""
    where = f" at {user_line(error)}" if has_user_line(error) else ""
    return f"It stopped{where}: {str(error).rstrip('.')}{_remedy(model, error)}."
