"""Running a function of scalars through the compiler."""

import numba
import numpy as np

from qnmh_framework.compiler.derivatives import gradient
from qnmh_framework.compiler.graph import load
from qnmh_framework.compiler.loops import write_loop
from qnmh_framework.compiler.scalars import Symbol
from qnmh_framework.compiler.tracers.base import flatten
from qnmh_framework.compiler.tracers.draws import StandInGenerator
from qnmh_framework.models.tracing import SymbolicDraws, terms
from qnmh_framework.native import streams
from qnmh_framework.native.jit import call


@numba.njit
def _call(address, n, arrays):
    call(address, n, n, arrays)


def compiled(function, arguments, derivatives=False):
    """A function of rows of arguments that gives rows of results: the value, then its gradient."""
    symbols = load("given", arguments)
    with np.errstate(all="ignore"):
        outputs = list(terms(flatten(function(*map(Symbol, symbols)))))
    outputs += gradient(outputs[0], symbols) if derivatives else []
    loop = write_loop("test", ("given", "out"), ("given", "out"), assign={"out": outputs})

    def run(*rows):
        given = np.array(np.broadcast_arrays(*map(np.atleast_1d, rows)), dtype=float, order="C")
        out = np.empty((len(outputs), given.shape[1]))
        _call(loop.address, given.shape[1], (given, out))
        return out

    return run


def compiled_draws(draw, count, seed=0, given=()):
    """``count`` results of ``draw(rng, *given)``, as rows. ``given`` has a column for each."""
    rng, state = SymbolicDraws(), streams.new_streams()
    with np.errstate(all="ignore"):
        outputs = terms(
            flatten(draw(StandInGenerator(rng), *map(Symbol, load("given", len(given)))))
        )
    lanes = "given", "noise", "out"
    loop = write_loop("test", ("streams", *lanes), lanes, assign={"out": outputs})
    noise, out = streams.noise_buffer(rng.normals * count), np.empty((len(outputs), count))
    streams.seed_streams(state, np.random.default_rng(seed))
    streams.fill_normal(state, noise)
    _call(loop.address, count, (state, np.ravel(given).astype(float), noise, out))
    return out
