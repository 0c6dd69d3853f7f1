"""What the routines cannot do without, checked before any of them is defined."""

import pkgutil
from collections.abc import Iterable

import numba

KNOWN_NUMBA = "pip install 'numba>=0.61,<0.69'"
# Intrinsics are written with these, and nothing in Numba's public interface replaces them.
ESSENTIAL = (
    "numba.core.cgutils:alloca_once",
    "numba.core.cgutils:alloca_once_value",
    "numba.core.cgutils:for_range_slice",
    "numba.core.cgutils:unpack_tuple",
    "numba.np.arrayobj:populate_array",
)


def missing(names: Iterable[str]) -> str:
    """Those of the ``module:attribute`` names that do not exist, as text."""
    absent = []
    for name in names:
        try:
            pkgutil.resolve_name(name)
        except ImportError, AttributeError:
            absent.append(name.replace(":", "."))
    return ", ".join(absent)


def require_usable_numba() -> None:
    if numba.config.DISABLE_JIT:
        raise ImportError(
            "qnmh-framework does not work with NUMBA_DISABLE_JIT set: its filters exist only as "
            "machine code. Unset it. To step through a model in a debugger, or to measure its "
            "coverage, use BootstrapFilter(compiled=False)."
        )
    if absent := missing(ESSENTIAL):
        raise ImportError(
            f"qnmh-framework does not work with Numba {numba.__version__}, which lacks {absent}. "
            f"Upgrade qnmh-framework, or run: {KNOWN_NUMBA}"
        )
