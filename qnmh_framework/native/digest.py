"""Digests of code, which name the cache's entries.

A function is followed through the names that it uses, as they are in memory. So it does not matter
where a routine lives, whether its source can be read, or whether that was edited since the import.
"""

import functools
import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy

LIBRARIES = {library.__name__: library.__version__ for library in (llvmlite, numba, np, scipy)}
# Any other setting of Numba's, present or future, is taken to alter the code.
HARMLESS_SETTINGS = re.compile("CACHE|COLOR|CUDA|THREAD|WARN")


def code_digest(*roots: object) -> str:
    """A digest of functions and values, of all that they refer to, and of the compiler."""
    settings = {
        name: value
        for name, value in vars(numba.config).items()
        if name.isupper() and not HARMLESS_SETTINGS.search(name)
    }
    return _hash(_Speller().parts((sys.version, LIBRARIES, settings, roots)))


@functools.cache
def module_digest(name: str) -> str:
    """A digest of a module's source, or else of its bytecode. Empty if neither can be had."""
    try:
        loader: Any = getattr(importlib.util.find_spec(name), "loader", None)
        return _hash(_Speller().parts(loader.get_source(name) or loader.get_code(name)))
    except AttributeError, ImportError, OSError, ValueError:
        return ""


def _hash(parts: Iterator[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _is_versioned(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    return package in LIBRARIES or package in sys.stdlib_module_names


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that code uses, in its inner functions too."""
    inner = (
        name for part in code.co_consts if isinstance(part, CodeType) for name in names_in(part)
    )
    return sorted({*code.co_names, *inner})


class _Speller:
    """Spells out objects as text that is the same in every process."""

    def __init__(self) -> None:
        self.numbers: dict[FunctionType, int] = {}  # a function is spelled once, then numbered

    def parts(self, thing: Any) -> Iterator[str]:
        yield type(thing).__name__
        if isinstance(thing, tuple | list):
            yield f"{len(thing)} {getattr(thing, '_fields', '')}"
            for part in thing:
                yield from self.parts(part)
        elif isinstance(thing, dict):
            yield from self.parts([(key, thing[key]) for key in sorted(thing, key=repr)])
        elif isinstance(thing, set | frozenset):
            yield from self.parts(sorted(thing, key=repr))
        elif isinstance(thing, np.ndarray):
            yield f"{thing.dtype} {thing.shape} {thing.tobytes().hex()}"
        elif isinstance(thing, CodeType):
            yield f"{thing.co_code.hex()} {thing.co_names} {thing.co_varnames} {thing.co_argcount}"
            yield from self.parts(thing.co_consts)
        elif isinstance(thing, ModuleType):
            yield thing.__name__
        elif isinstance(thing, numba.types.BaseTuple):  # its text omits a named tuple's fields
            yield from self.parts([getattr(thing, "instance_class", None), *thing.types])
        elif isinstance(thing, type | FunctionType):
            yield from self._definition(thing)
        elif hasattr(thing, "__wrapped__"):  # a compiled function or an intrinsic
            yield from self.parts([thing.__wrapped__, getattr(thing, "targetoptions", None)])
        else:
            yield re.sub(r" at 0x\w+", "", repr(thing))

    def _definition(self, thing: type | FunctionType) -> Iterator[str]:
        yield f"{thing.__module__}.{thing.__qualname__} {getattr(thing, '_fields', '')}"
        if _is_versioned(thing.__module__):
            return
        # The module may hold what no name leads to, such as an overload of the function.
        yield module_digest(thing.__module__)
        if isinstance(thing, FunctionType):
            if thing not in self.numbers:
                self.numbers[thing] = len(self.numbers)
                yield from self._body(thing)
            yield str(self.numbers[thing])

    def _body(self, function: FunctionType) -> Iterator[str]:
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        yield from self.parts([function.__code__, function.__defaults__, closure])
        names, scopes = names_in(function.__code__), [function.__globals__]
        for scope in scopes:  # grows, as `module.name` is looked up in that module
            used = {name: scope[name] for name in names if name in scope}
            yield from self.parts(used)
            scopes += [
                vars(value)
                for value in used.values()
                if isinstance(value, ModuleType)
                and not _is_versioned(value.__name__)
                and not any(vars(value) is known for known in scopes)
            ]
