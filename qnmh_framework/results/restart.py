"""Newer data that begin elsewhere than the fitted ones, so that ``step.t`` means another time."""

from collections.abc import Hashable

import numpy as np

from ..compiler.graph import walk
from ..data.table import Table
from ..data.units import spell_unit
from ..errors import warn
from ..estimators import Problem
from ..identity.expressions import quiet_trace
from ..models.randomness import Sources


def _by_unit(table: Table) -> dict[Hashable, Table]:
    """A lone series is under None."""
    if table.units is None:
        return {None: table}
    return {label: table.of_unit(k) for k, label in enumerate(table.units.labels)}


def _begins_elsewhere(new: Table, old: Table) -> bool:
    """Rows that are numbered from 0 may have no labels, and then nothing can be told."""
    first, fitted = new.timeline[:1], old.timeline[:1]
    if first.dated != fitted.dated or (not first.dated and first.times[0] == 0):
        return False
    relabelled = np.array_equal(new.values[: len(old.values)], old.values, equal_nan=True)
    return not (relabelled or np.array_equal(first.instants, fitted.instants))


def _reads_row_number(problem: Problem) -> bool:
    if (trace := quiet_trace(problem)) is None:
        return "t" in Sources(problem.model).names
    return any(expr is trace.row[trace.fields.t] for expr in walk([trace.key]))


def warn_of_restart(problem: Problem, fitted: Table) -> None:
    old, new = _by_unit(fitted), _by_unit(problem.observed)
    moved = [unit for unit in new if unit in old and _begins_elsewhere(new[unit], old[unit])]
    if moved and _reads_row_number(problem):  # which traces the model
        unit = moved[0]
        whose = "" if unit is None else f" in {spell_unit(unit)}"
        warn(
            f"y begins at {new[unit].timeline.spell(0)}{whose}, and the fitted data at "
            f"{old[unit].timeline.spell(0)}. The model reads step.t, which counts from 0 "
            "at the first row of y, so a trend or a season is out of place unless y is a "
            "separate series. Pass the whole series, from where the fitted data begin."
        )
