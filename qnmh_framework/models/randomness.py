"""Noticing that a model draws from anything but the ``rng`` that it is given.

Such a draw would be frozen into a compiled model, or shared by a batch of particles. Its effect
may be too rare to see, so the sources themselves are watched. None is seeded or reset.
"""

import dis
import gc
import itertools
import os
import random
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba.extending import is_jitted

from ..compiler.tracers.lenient import is_library, nested_code

GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
RANDOM_MODULES = "random", "secrets", "numpy.random"
MOST_OBJECTS = 20_000  # a model may hold a large structure; its generator is not that deep in it
LONGEST_CONTAINER = 1_000  # a longer one holds data
LONGEST_MIXED_TUPLE = 5  # in a generator's state; a longer one holds only integers


class Sources:
    """The generators that a model can reach, and whether its code names any."""

    def __init__(self, model: object) -> None:
        self.generators: list[Any] = []
        self.named = False
        self.unwatchable = False  # machine code names one, and Numba hides its generator's state
        self.names: set[str] = set()  # of the globals and attributes in the user's code
        self.namespaces: list[dict[str, Any]] = []
        seen: dict[int, object] = {}
        queue = [model]
        while queue and len(seen) < MOST_OBJECTS:
            for thing in queue:
                seen[id(thing)] = thing
            found = [each for thing in queue for each in self._reached_from(thing)]
            found += [space[n] for space in self.namespaces for n in self.names if n in space]
            queue = list({id(each): each for each in found if id(each) not in seen}.values())

    def _reached_from(self, thing: Any) -> Iterator[Any]:
        kind = type(thing)
        if issubclass(kind, GENERATORS):
            self.generators.append(thing)
            self.named = True
        elif kind is types.FunctionType:
            if not is_library(thing):
                yield from self._named_by(thing)
        elif kind is types.ModuleType:
            self.named |= thing.__name__ in RANDOM_MODULES
            if not is_library(thing):
                self.namespaces.append(vars(thing))
        elif issubclass(kind, type):
            for owner in thing.__mro__:
                yield from () if is_library(owner) else vars(owner).values()
        elif str(kind.__module__).startswith("scipy.stats"):  # it holds a generator, used or not
            self._watch(getattr(thing, "random_state", None))
        elif is_jitted(thing):
            yield from self._compiled(thing)
        elif not (issubclass(kind, list | tuple | dict | set) and len(thing) > LONGEST_CONTAINER):
            yield kind
            yield from gc.get_referents(thing)

    def _compiled(self, dispatcher: Any) -> Iterator[Any]:
        named, self.named = self.named, False
        reached = list(self._named_by(dispatcher.py_func))
        modules = [each.__name__ for each in reached if isinstance(each, types.ModuleType)]
        self.unwatchable |= self.named or any(name in RANDOM_MODULES for name in modules)
        self.named |= named
        yield from reached

    def _watch(self, generator: object) -> None:
        if isinstance(generator, GENERATORS):
            self.generators.append(generator)

    def _named_by(self, function: types.FunctionType) -> Iterator[Any]:
        codes, space = list(nested_code(function.__code__)), function.__globals__
        names = {name for code in codes for name in code.co_names}
        self.names |= names
        yield from (space[name] for name in names if name in space)
        yield from (function.__closure__, function.__defaults__, function.__kwdefaults__)
        self.named |= bool(names & {"default_rng", "urandom", "numpy.random"})
        self.named |= any("rvs" in code.co_names and not _passes_generator(code) for code in codes)
        if "random" in names:  # np.random, an import, or just rng.random
            self.named |= any(_names_random_module(code) for code in codes)

    def _states(self) -> list[Any]:
        states: list[Any] = [np.random.get_state(), random.getstate()]  # noqa: NPY002
        for generator in self.generators:
            if isinstance(generator, np.random.Generator):
                generator = generator.bit_generator
            if isinstance(generator, np.random.BitGenerator):
                spawned = getattr(generator.seed_seq, "n_children_spawned", 0)
                states.append((generator.state, spawned))
            elif isinstance(generator, np.random.RandomState):
                states.append(generator.get_state(legacy=False))
            elif not isinstance(generator, random.SystemRandom):
                states.append(generator.getstate())
        return states

    def used_by(self, action: Callable[[], object]) -> bool:
        """Whether the action moves a generator, or asks the system for a seed."""
        before, calls = self._states(), []

        def watch(frame: types.FrameType, event: str, function: Any) -> None:
            if event == "c_call" and function is os.urandom:
                calls.append(function)

        watching = sys.getprofile() is None  # a profiler at work is left alone
        try:
            if watching:
                sys.setprofile(watch)
            action()
        finally:
            if watching:
                sys.setprofile(None)
        return bool(calls) or not _equal(before, self._states())


def _passes_generator(code: types.CodeType) -> bool:
    """Whether a call has the keyword by which SciPy takes one."""
    return any(
        type(keywords) is tuple and "random_state" in keywords for keywords in code.co_consts
    )


def _names_random_module(code: types.CodeType) -> bool:
    return any(
        step.argval == "random"
        and (step.opname.startswith("IMPORT") or before.opname == "LOAD_GLOBAL")
        for before, step in itertools.pairwise(dis.get_instructions(code))
    )


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return _equal(list(a.values()), list(b.values()))
    if isinstance(a, np.ndarray):
        return bool(np.array_equal(a, b))
    if isinstance(a, list) or (isinstance(a, tuple) and len(a) <= LONGEST_MIXED_TUPLE):
        return all(map(_equal, a, b, strict=False))
    return bool(a == b)
