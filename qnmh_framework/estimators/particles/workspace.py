"""The working memory of a particle filter."""

from typing import NamedTuple

import numpy as np

from ...aliases import Array, Indices
from ...native.memory import buffer
from ...native.streams import new_streams, noise_buffer
from .resampling import SLACK


class Workspace(NamedTuple):
    """A *generation* is the particles of one time. The latest few are kept, in a ring."""

    states: Array  # (generation, state, particle)
    ancestors: Indices  # (generation, particle + SLACK): each one's parent in the one before
    log_weights: Array  # (1 or generation, particle), given the data so far
    weights: Array  # of the latest generation, the largest being 1
    parents: Array  # (state, particle): what each particle moves from
    noise: Array  # standard normals for one move
    streams: Array  # the state of the random numbers
    # Spare memory
    children: Array
    lineages: Indices
    ends: Array
    shares: Array
    family_ends: Indices


class Diagnostics(NamedTuple):
    """What a pass leaves for each time."""

    terms: Array  # the share of the log-likelihood
    ess: Array  # the effective number of particles
    lost: Array  # the number whose weight was NaN


def new_workspace(
    states: int, particles: int, normals: int, generations: int, weighed_generations: int
) -> Workspace:
    return Workspace(
        states=buffer(generations, states, particles),
        ancestors=buffer(generations, particles + SLACK, dtype=np.uint32),
        log_weights=buffer(weighed_generations, particles),
        weights=buffer(particles),
        parents=buffer(states, particles),
        noise=noise_buffer(normals * particles),
        streams=new_streams(),
        children=buffer(states, particles),
        lineages=buffer(2, particles + SLACK, dtype=np.uint32),
        ends=buffer(particles + 1),
        shares=buffer(particles),
        family_ends=buffer(particles, dtype=np.int64),
    )


def new_diagnostics(length: int) -> Diagnostics:
    return Diagnostics(terms=buffer(length), ess=buffer(length), lost=buffer(length))
