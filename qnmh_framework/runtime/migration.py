"""Reading checkpoints of format 1, whose chains were all Metropolis ones."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

from ..chains.plan import Decisions
from ..chains.records import ChainHistory, Records
from ..chains.state import ChainState
from .storage import read_fields, read_generator

if TYPE_CHECKING:
    from h5netcdf import Group

# A record was the parameters' values, and then these.
STATISTICS = "accepted", "acceptance_rate", "lp", "log_likelihood_estimate", "corrected", "invalid"
CHAIN_FIELDS = "iteration", "seconds", "first_invalid"  # the rest of a state was the move's


def read_decisions(text: str) -> Decisions:
    """The fields left out keep the run to the estimator and proposal that it began with."""
    stored = json.loads(text)
    return Decisions(
        seed=stored["seed"],
        warmup=stored["warmup"],
        estimator=stored["estimator"],
        effort=stored["particles"],
        log_likelihood_sd=stored["log_likelihood_sd"],
        no_gradient=stored["random_walk"],
        best_position=stored["scouted"],
    )


def read_chain(group: Group) -> ChainHistory:
    if "state" not in group.attrs:
        return ChainHistory()
    fields, parts = read_fields(group, "state"), []
    if "records" in fields:
        values, columns = np.hsplit(fields.pop("records"), [-len(STATISTICS)])
        parts.append(Records(values, dict(zip(STATISTICS, columns.T, strict=True))))
    own = {name: fields.pop(name) for name in CHAIN_FIELDS}
    rng = read_generator(fields.pop("rng"))
    return ChainHistory(ChainState(rng=rng, move=fields, **own), parts)
