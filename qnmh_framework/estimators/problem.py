"""A model together with its data, checked against each other."""

import functools

import numpy as np

from ..aliases import Array, Data
from ..compiler.tracers import limits
from ..data.misreads import explain_misfit
from ..data.rows import rows_of, trial_row
from ..data.series import read_series
from ..data.table import Table
from ..errors import TracingWarning, warn
from ..models import StateSpaceModel, Step
from ..models.calls import ModelCalls
from ..models.declaration import declared
from ..models.missing_inputs import require_inputs
from ..models.parameters import Parameters, Theta
from ..models.probing import ObservationShapeError
from ..models.tracing import TracedModel, trace
from ..models.tracing_advice import why_untraceable
from ..models.traits import ModelTraits, find_traits
from ..registry import resolve
from .readings import reviewed_rows
from .vectors import wrong_vector

SHORTEST_PRICE_SERIES = 10


def _require_manageable(y: Array) -> None:
    remedy = "Fit a part of the series, or aggregate it over time."
    limits.require_at_most(len(y), limits.MOST_TIMES, "times in y", remedy)
    remedy = "Times are rows and series are columns; otherwise fit fewer series at once."
    limits.require_at_most(y.shape[1], limits.MOST_SERIES, "series in y", remedy)


class Problem:
    """A model and its data, checked against each other, as an estimator receives them.

    For a panel, :attr:`y` and :attr:`rows` hold each unit's in turn, while :attr:`calls` and
    :meth:`traced` describe the model as one unit sees it.

    Parameters
    ----------
    model
        The model, or its registered name.
    y
        The observations, in any form that :meth:`Sampler.run <qnmh_framework.Sampler.run>` takes.
    inputs
        The known inputs at each time, if the model has any.

    Raises
    ------
    ValueError
        If the data cannot be read, are too large, or do not suit the model.
    TypeError
        If ``model`` is neither an instance of a model nor a name.

    Warns
    -----
    SamplingWarning
        If the data look like prices, and the model describes returns.

    Examples
    --------
    >>> problem = qn.estimators.Problem("lgss", [0.9, np.nan, 0.4, 1.7])
    >>> problem.size, problem.y.shape
    (3, (4, 1))
    >>> print(problem.theta(np.array([0.2, 0.5, 1.0])).phi, problem.step(1).y_prev)
    0.5 0.9
    """

    model: StateSpaceModel
    """The model itself, also if it was given by name."""
    y: Array
    """The observations with the axes (time, series), oldest first, with NaN for gaps."""
    size: int
    """The number of free parameters, each element of a vector counted."""

    parameters: Parameters
    """The parameters' names, shapes and priors, and their places in a vector of values."""
    rows: Array
    """All that is known, with a row for each time. ``calls.fields`` says where each field lies."""
    traits: ModelTraits
    """What a few trial calls have shown about the model."""
    calls: ModelCalls
    """The model's three methods, called with flat vectors."""
    observed: Table
    """The observations with their labels, for messages and results."""
    inputs: Table | None
    """The inputs with their labels, if there are any."""
    untraceable: bool
    """Whether :meth:`traced` was called, and failed."""
    why_untraceable: str
    """If :meth:`traced` failed, a sentence with the line at fault."""
    times_in_all: int
    """The length of ``y``; for a unit of a panel, that of the whole panel's."""

    def __init__(self, model: StateSpaceModel | str, y: Data, inputs: Data = None) -> None:
        self.model = resolve("models", StateSpaceModel, model)
        by_unit = any(each.per_unit for each in declared(self.model).values())
        self.observed, self.inputs = read_series(y, inputs, by_unit=by_unit)
        self.y, units = np.ascontiguousarray(self.observed.values), self.observed.units
        _require_manageable(self.y)
        self.rows = rows_of(self.observed, self.inputs)
        self.parameters = Parameters(self.model, units and units.labels)
        self.size, self.times_in_all = self.parameters.size, len(self.y)
        self._traced: TracedModel | None = None
        self.untraceable, self.why_untraceable = False, ""
        self._examine()

    def _examine(self) -> None:
        """Find the model's traits, and check the data against them."""
        series = self.y.shape[1]
        try:
            self.traits = find_traits(
                self.model,
                trial_row(self.rows, series, self.inputs),
                series,
                self.inputs.row_shape if self.inputs else None,
                limited=True,
                layout=self.parameters.for_one_unit,
                no_steps=self.observed.timeline.no_steps,
            )
        except ObservationShapeError as error:
            raise ValueError(explain_misfit(self.observed.columns, error)) from None
        self.calls = self.traits.calls
        self._check_values()
        require_inputs(self.traits, self.rows, self.inputs)
        self.rows = reviewed_rows(self)

    @functools.cached_property
    def units(self) -> list[Problem]:
        """A problem for each unit of a panel. The list is empty for a single series."""
        return [_Unit(self, k) for k in range(len(self.observed.units or ()))]

    def theta(self, values: Array) -> Theta:
        """Build the ``theta`` that the model's methods take.

        Parameters
        ----------
        values
            The free parameters, as one vector in their declared order.

        Returns
        -------
        Theta
            An object with each parameter as an attribute, the fixed ones included.

        Raises
        ------
        ValueError
            If there are more or fewer values than :attr:`size`.
        """
        if (shape := np.shape(values))[:1] != (self.size,):
            raise wrong_vector(shape, self.size)
        return self.parameters.theta(values)

    def step(self, t: int) -> Step:
        """Build the ``step`` that the model's methods take.

        Parameters
        ----------
        t
            The row of the data, counted from 0.

        Returns
        -------
        Step
            What is known at that time.

        Raises
        ------
        IndexError
            If the data have no such row.
        """
        return self.calls.step(self.rows[t])

    def _check_values(self) -> None:
        y, traits = self.y, self.traits
        if traits.counts.any():
            odd = (np.floor(y) < y) | ((y < 0) & (traits.lowest >= 0))
            complaint = "The model observes counts: whole numbers, 0 or more. Use NaN for a gap."
            self.observed.refuse(odd & traits.counts, complaint)
        seen = y[~np.isnan(y[:, 0]), 0]
        if traits.pure_noise and len(seen) >= SHORTEST_PRICE_SERIES and (seen > 0).all():
            levels = np.log(seen)
            if np.var(np.diff(levels)) < max(levels.var(), 0.01):
                warn(
                    "y is always positive and moves slowly, as prices do, but the model describes "
                    "noise around a level, as in returns. Pass qn.log_returns(prices)."
                )

    def traced(self) -> TracedModel | None:
        """*Trace* the model: call its methods with symbols, to get their formulas.

        Returns
        -------
        TracedModel or None
            The model's expressions, or None if it cannot be traced.

        Raises
        ------
        NotApplicableError
            If the model is too large to compile.

        Warns
        -----
        TracingWarning
            Once, if the model cannot be traced.
        """
        if self._traced is None and not self.untraceable:
            try:
                self._traced = trace(self.traits, self.rows)
            except limits.TooLargeError:
                raise
            except Exception as error:
                self.untraceable = True
                self.why_untraceable = why_untraceable(error)
                warn(
                    f"{type(self.model).__name__} cannot be compiled, and runs on the much slower "
                    f"NumPy path. {self.why_untraceable}",
                    TracingWarning,
                )
        return self._traced

    def __copy__(self) -> Problem:
        """Unlike one that is pickled, a copy keeps the expressions."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "units"} | {
            "_traced": None
        }


class _Unit(Problem):
    """One unit of a panel. All share the panel's expressions."""

    def __init__(self, panel: Problem, unit: int) -> None:
        assert panel.observed.units is not None
        self.panel, own = panel, panel.observed.units.rows(unit)
        self.model, self.traits, self.calls = panel.model, panel.traits, panel.calls
        self.observed = panel.observed.of_unit(unit)
        self.inputs = panel.inputs and panel.inputs.of_unit(unit)
        self.y, self.rows, self.times_in_all = panel.y[own], panel.rows[own], panel.times_in_all
        self.parameters, self.size = panel.calls.layout, panel.calls.layout.size
        self.untraceable, self.why_untraceable = panel.untraceable, panel.why_untraceable

    def traced(self) -> TracedModel | None:
        found, self.untraceable = self.panel.traced(), self.panel.untraceable
        return found


def values_at(problem: Problem, values: Array, row: int) -> Array:
    """The problem's values, as a vector or as rows, as its ``calls`` take them at this row."""
    units = problem.observed.units
    return values if units is None else problem.parameters.of_unit(units.owner(row)).own(values)
