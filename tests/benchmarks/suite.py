"""Whole fits of published models, beside NumPyro.

Speed is the worst parameter's effective draws in a second of processor time, for one chain on one
core, with the search and warm-up counted and compiling left out.
"""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd

import qnmh_framework as qn
from qnmh_framework.diagnostics.mixing import effective_size

from . import published
from .timing import one_core

SEEDS = 1, 2, 3
LEAST_RELIABLE_ESS = 50


def _fit_ours(model, y, inputs):
    """Medians over the seeds: speed, and the summary."""
    sampler, speeds, tables = qn.Sampler(model), [], []
    with ThreadPoolExecutor(1) as in_this_process:
        settings = {"inputs": inputs, "chains": 1, "progress": False, "executor": in_this_process}
        sampler.run(y, seed=SEEDS[0], **settings)  # a shorter run might not compile everything
        for seed in SEEDS:
            start = time.process_time()
            result = sampler.run(y, seed=seed, **settings)
            seconds = time.process_time() - start
            tables.append(qn.summary(result))
            speeds.append(tables[-1]["ess"].min() / seconds)
    table = pd.concat(tables).groupby(level=0, sort=False).median()
    return np.median(speeds), table


def _fit_numpyro(name, y, inputs, parameters):
    from . import peer_numpyro

    draws, seconds, divergences = peer_numpyro.fit(peer_numpyro.PEERS[name], y, inputs, parameters)
    ess = min(effective_size(column[None]) for column in draws.values())
    return ess, seconds, divergences, {label: column.mean() for label, column in draws.items()}


def _figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _print_row(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def _compare(name, peer_process):
    case = published.CASES[name]
    y, inputs = case.data()
    ours, table = _fit_ours(case.model, y, inputs)
    if name not in published.WITH_PEER:
        return [f"`{name}`", _figure(ours), "", "", "", ""]
    parameters = list(dict.fromkeys(label.partition("[")[0] for label in table.index))
    fitting = peer_process.submit(_fit_numpyro, name, y, inputs, parameters)
    ess, seconds, divergences, means = fitting.result()
    theirs = ess / seconds
    gap = (abs(table["mean"] - pd.Series(means)) / table["sd"]).max(skipna=False)
    notes = [f"divergences: {divergences}"] if divergences else []
    if ess < LEAST_RELIABLE_ESS:
        notes.append(f"its ESS of {ess:.0f} is unreliable")
    cells = [f"`{name}`", *map(_figure, (ours, theirs, ours / theirs)), f"{gap:.2f}"]
    return [*cells, "; ".join(notes)]


def beside_numpyro(options):
    kind = "real" if os.environ.get("QNMH_REFERENCE_DATA") else "simulated"
    print(f"Effective draws a second of the worst parameter, on {kind} series\n")
    header = ["case", "ours", "NumPyro", "ratio", "gap in means, sds"]
    _print_row([*header, "NumPyro's run"])
    print("|---" * (len(header) + 1) + "|")
    # NumPyro needs an XLA flag, which would come too late in a process that has used JAX.
    fresh = multiprocessing.get_context("spawn")
    with one_core(), ProcessPoolExecutor(1, fresh) as peer_process:
        for name in options.cases:
            _print_row(_compare(name, peer_process))
