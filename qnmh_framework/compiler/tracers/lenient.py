"""A view of a user's code in which arrays can hold stand-ins, and be indexed by them.

NumPy offers no hook for ``out[0] = x`` or ``table[x]`` on a plain array. So a function is copied,
with everything that it names replaced by its own lenient view. The originals are never changed.
"""

import abc
import builtins
import enum
import functools
import inspect
import os
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...aliases import Value
from .base import StandIn, Vector, as_vector, cast, holds_standins, kind_of, like, objects, typed
from .indexing import Table, as_index

# Code of these packages runs as it is. They deal in plain numbers, or know about stand-ins.
OURS = __name__.partition(".")[0]
LIBRARIES = {OURS, "attr", "attrs", "jax", "numba", "numpy", "pandas", "scipy", "torch", "xarray"}
ARRAY_MAKERS = "numpy.", f"{OURS}.dynamics."  # the modules whose results are made lenient
STANDARD_FOLDERS = sys.base_prefix, sys.base_exec_prefix, os.path.dirname(os.__file__)
CLASS_MAKERS = "abc", "builtins", "types"  # a class made by `type` or `exec` claims to be theirs
IMMUTABLE_TYPE = 1 << 8  # the flag of a class that is written in C
LONGEST_WRITABLE = 10_000  # a longer array is a table of data, and too slow to hold as objects
CONVERTERS = np.array, np.asarray, np.asanyarray, np.ascontiguousarray


def is_library(thing: Any) -> bool:
    """Whether a module, a class or a function is not the user's."""
    name = str(thing.__name__ if isinstance(thing, types.ModuleType) else thing.__module__)
    package, module = name.partition(".")[0], sys.modules.get(name)
    if isinstance(thing, type) and name in CLASS_MAKERS and not thing.__flags__ & IMMUTABLE_TYPE:
        return getattr(module, thing.__name__, None) is thing
    if package in sys.stdlib_module_names:  # unless a file of the user's has taken the name
        return (getattr(module, "__file__", None) or STANDARD_FOLDERS[0]).startswith(
            STANDARD_FOLDERS
        )
    return package in LIBRARIES


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested_code(constant)


def _writable(array: NDArray[Any]) -> Value:
    plain = array.view(np.ndarray)
    return as_vector(plain) if array.size <= LONGEST_WRITABLE else plain.view(_SourceOfVectors)


class _SourceOfVectors(Table):
    """A table from which the model may make arrays to write stand-ins to."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return _writable(array)

    def copy(self, order: Any = "C") -> Value:
        return _writable(super().copy(order))


class _Indexable:
    """Lets a list or a tuple be indexed by a stand-in, or by a whole float."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, float) and key.is_integer():
            key = int(key)
        if not isinstance(key, StandIn):
            found = super().__getitem__(key)  # type: ignore[misc]
            kind: Any = type(self)
            return kind(found) if isinstance(key, slice) else found
        return self.table[key]

    @functools.cached_property
    def table(self) -> Value:
        array = typed(self)
        return array if isinstance(array, Vector) else array.view(Table)


class _List(_Indexable, list[Any]):
    """The lenient view of a list."""


class _Tuple(_Indexable, tuple[Any, ...]):
    """The lenient view of a tuple."""


@attrs.frozen(eq=False)
class _Known:
    """A view that has been made. The original is kept, so that its id stays its own."""

    original: object
    view: Any


class Leniency:
    """Gives lenient views. Without ``standins`` they are for numbers, and only index by floats."""

    def __init__(self, *, standins: bool) -> None:
        self.standins = standins
        self.known: dict[int, _Known] = {}  # by the original's id

    def view(self, thing: Any) -> Any:
        if isinstance(thing, float | int | str | np.generic | StandIn | Vector | None):
            return as_index(thing)
        if id(thing) not in self.known:
            self.known[id(thing)] = _Known(thing, thing)  # for a container that holds itself
            self.known[id(thing)] = _Known(thing, self._view(thing))
        return self.known[id(thing)].view

    def _view(self, thing: Any) -> Any:
        kind = type(thing)
        if kind is np.ndarray and thing.dtype.kind in "biuf":
            return thing.view(_SourceOfVectors if self.standins else Table)
        if kind in (list, tuple):
            return (_List if kind is list else _Tuple)(map(self.view, thing))
        if kind is dict:
            return {key: self.view(value) for key, value in thing.items()}
        if kind is functools.partial:
            arguments, options = map(self.view, thing.args), self.view(thing.keywords)
            return functools.partial(self.view(thing.func), *arguments, **options)
        if kind is types.MethodType and _is_users(thing.__self__):
            return types.MethodType(self.view(thing.__func__), self.view(thing.__self__))
        if kind is types.FunctionType and not is_library(thing):
            return self._function(thing)
        if _makes_arrays(thing):
            return _NumPyView.made_for(thing, self)
        return _View.made_for(thing, self) if _is_users(thing) else thing

    def _function(self, function: types.FunctionType) -> Callable[..., Any]:
        @functools.cache  # on first use, as functions may name each other
        def copy() -> types.FunctionType:
            code, names = function.__code__, dict(function.__globals__)
            for name in {name for each in nested_code(code) for name in each.co_names} & set(names):
                names[name] = self.view(names[name])
            names["__builtins__"] = vars(builtins) | {"super": self._super, "__import__": importer}
            cells = tuple(map(self._cell, function.__closure__ or ()))
            defaults = tuple(map(self.view, function.__defaults__ or ()))
            new = types.FunctionType(code, names, function.__name__, defaults, cells)
            new.__kwdefaults__ = self.view(function.__kwdefaults__)
            return new

        def importer(*arguments: Any) -> Any:
            return self.view(builtins.__import__(*arguments))

        @functools.wraps(function)
        def lenient(*arguments: Any, **options: Any) -> Any:
            return copy()(*arguments, **options)

        return lenient

    def _cell(self, cell: types.CellType) -> types.CellType:
        try:
            view = self.view(cell.cell_contents)
        except ValueError:  # it is empty so far
            return cell
        return cell if view is cell.cell_contents else types.CellType(view)

    def _super(self, *arguments: Any) -> Any:
        if not arguments:
            here = inspect.currentframe()
            assert here and here.f_back
            caller = here.f_back
            del here  # a frame that holds itself is not freed on return
            instance, *_ = caller.f_code.co_varnames
            arguments = caller.f_locals["__class__"], caller.f_locals[instance]
        return _View.made_for(super(*map(unviewed, arguments)), self)


def _makes_arrays(thing: Any) -> bool:
    if isinstance(thing, types.ModuleType):
        return thing.__name__ == OURS or f"{thing.__name__}.".startswith(ARRAY_MAKERS)
    if isinstance(thing, type) or not callable(thing):
        return False
    module = getattr(thing, "__module__", "")
    return isinstance(thing, np.ufunc) or f"{module}.".startswith(ARRAY_MAKERS)


def _is_users(thing: Any) -> bool:
    if isinstance(thing, types.ModuleType):
        return not is_library(thing)
    kind = thing if isinstance(thing, type) else type(thing)
    if issubclass(kind, enum.Enum | BaseException | np.ndarray | dict | list):
        return False
    return kind is types.SimpleNamespace or not is_library(kind)


def unviewed(thing: Any) -> Any:
    return thing.behind_the_view if type(thing) in (_View, _NumPyView) else thing


class _View:
    """Of a module, a class or an instance: whatever is got from it is lenient."""

    __slots__ = ("_leniency", "_viewed")

    @classmethod
    def made_for(cls, viewed: Any, leniency: Leniency) -> _View:
        view = object.__new__(cls)
        object.__setattr__(view, "_viewed", viewed)
        object.__setattr__(view, "_leniency", leniency)
        return view

    def __init__(self, /, *arguments: Any, **options: Any) -> None:
        """That of what is viewed, as in ``super().__init__()``."""
        self.__getattr__("__init__")(*arguments, **options)

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for isinstance
        return type(self._viewed)

    @property
    def behind_the_view(self) -> Any:
        """The original. This hides any attribute of the same name, so the name is an odd one."""
        return self._viewed

    def __getattr__(self, name: str) -> Any:
        view, member = self._leniency.view, getattr(type(self._viewed), name, None)
        if isinstance(member, property) and member.fget:
            return view(member.fget)(self)
        return view(getattr(self._viewed, name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._viewed, name, value)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if isinstance(self._viewed, type):
            return self._leniency.view(self._instance(*arguments, **options))
        return self.__getattr__("__call__")(*arguments, **options)

    def _instance(self, /, *arguments: Any, **options: Any) -> Any:
        """Of a class, whose ``__init__`` may index a table as any other method does."""
        kind = self._viewed
        if kind.__new__ is not object.__new__ or type(kind) not in (type, abc.ABCMeta):
            return kind(*arguments, **options)
        instance = object.__new__(kind)
        # A dataclass calls this method on what it is given; a frozen one must be given itself.
        calls_back = hasattr(kind, "__post_init__") and kind.__setattr__ is object.__setattr__
        view = self._leniency.view
        view(kind.__init__)(view(instance) if calls_back else instance, *arguments, **options)
        return instance

    def __instancecheck__(self, instance: Any) -> bool:
        return isinstance(instance, self._viewed)

    def __getitem__(self, key: Any) -> Any:
        return self._leniency.view(self.__getattr__("__getitem__")(key))

    def __iter__(self) -> Iterator[Any]:
        return map(self._leniency.view, self._viewed)

    def __len__(self) -> int:
        return len(self._viewed)

    def __bool__(self) -> bool:
        return bool(self._viewed)

    def __eq__(self, other: object) -> bool:
        return bool(self._viewed == unviewed(other))

    def __hash__(self) -> int:
        return hash(self._viewed)


class _NumPyView(_View):
    """Of a module or a function that makes arrays: they are lenient, and so are its arguments."""

    __slots__ = ()

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        function = self._viewed
        arguments = tuple(map(_for_numpy, arguments))
        options = {name: _for_numpy(value) for name, value in options.items()}
        if function in CONVERTERS and arguments and isinstance(arguments[0], StandIn | Vector):
            return _converted(function is np.array, *arguments, **options)
        if function is np.full and holds_standins([*arguments, *options.values()]):
            return _full(*arguments, **options)
        return self._lenient(function(*arguments, **options), arguments)

    def _lenient(self, result: Any, arguments: tuple[Any, ...]) -> Any:
        if isinstance(result, tuple):
            return like(result, [self._lenient(part, arguments) for part in result])
        if type(result) is not np.ndarray or result.dtype.kind not in "biuf":
            return as_index(result)
        if any(result is argument for argument in arguments) or not self._leniency.standins:
            return self._leniency.view(result)
        return _writable(result)


def _for_numpy(argument: Any) -> Any:
    if isinstance(argument, Table):
        return argument.view(np.ndarray)
    if isinstance(argument, list | tuple) and holds_standins(argument):
        try:
            return typed(argument)
        except ValueError:  # pieces of different shapes, to be joined
            return [_for_numpy(piece) for piece in argument]
    return unviewed(argument)


def _converted(copies: bool, value: Value, dtype: DTypeLike | None = None) -> Value:
    value = value if dtype in (None, object) else cast(value, np.dtype(dtype))
    return as_vector(objects(value)) if copies or not isinstance(value, Vector) else value


def _full(shape: Any, fill_value: Value, dtype: DTypeLike | None = None) -> Value:
    kind = kind_of(fill_value) if dtype is None else dtype
    return np.full_like(as_vector(np.zeros(shape)), fill_value, kind)
