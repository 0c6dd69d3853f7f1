"""Timing on a machine whose speed drifts."""

import contextlib
import os
import time

import numpy as np

from tests.support import reference, zoo


@contextlib.contextmanager
def one_core():
    """Child processes inherit it."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def in_turn(functions, rounds=30, calls=1):
    """The median seconds of a call to each. They take turns, so that all see the same drift."""
    for function in functions.values():
        function()
    with one_core():
        times = [
            [seconds(f) for f in functions.values() for _ in range(calls)] for _ in range(rounds)
        ]
    medians = np.median(np.reshape(times, (rounds, -1, calls)), axis=(0, 2))
    return dict(zip(functions, medians, strict=True))


def series(name):
    """The real series if they are at hand, and otherwise simulated ones of the same kind."""
    case, length = {
        "paper_series": ("linear", 500),
        "bitcoin": ("leverage", 726),
        "sterling": ("leverage", 945),
        "spy": ("leverage", 3522),
        "polio": ("Poisson", 168),
        "influenza": ("SIR", 14),
    }[name]
    if os.environ.get("QNMH_REFERENCE_DATA"):
        return getattr(reference, name)()
    return zoo.CASES[case].data(length)[0]
