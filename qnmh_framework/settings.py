"""Checks on the settings that users pass, with messages in their terms."""

import difflib
import importlib
import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from types import ModuleType
from typing import Any, cast

import attrs
import numpy as np

from .aliases import Seed

Validator = Callable[[Any, "attrs.Attribute[Any]", Any], None]
LARGEST_STORED_INTEGER = 2**31 - 1  # netCDF3, which SciPy writes, has no 64-bit integers


def require_count(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    if int(value) > most:
        raise ValueError(f"{name} is {value:,}; the limit is {most:,}. Ask for fewer.")
    return int(value)


def require_probability(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"probability must lie between 0 and 1, not {value}.")
    return value


def _as_stated(seed: object) -> object:
    """A result records a seed that netCDF3 cannot hold as a float, or as its digits."""
    whole = isinstance(seed, float) and seed.is_integer()
    digits = isinstance(seed, str) and seed.isdecimal()
    number = int(cast(float | str, seed)) if whole or digits else 0
    return number if number > LARGEST_STORED_INTEGER else seed


def generator(seed: Seed) -> np.random.Generator:
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = require_count("seed", _as_stated(seed), least=0)
    return np.random.default_rng(seed)


def count(least: int = 1, most: float = math.inf) -> Validator:
    """Validate a whole number, or None."""

    def validate(_: object, field: attrs.Attribute[Any], value: object) -> None:
        if value is not None:
            require_count(field.name, value, least, most)

    return validate


def positive(_: object, field: attrs.Attribute[Any], value: object) -> None:
    """Validate a positive, finite number, or None."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{field.name} must be a number, not {value!r}.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{field.name} must be positive and finite, not {value}.")


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.split('.')[0]}: pip install 'qnmh-framework[{extra}]'"
        ) from error


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of an error message about an unknown name."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return f"{hint}Known names: {', '.join(names) or 'none'}."
