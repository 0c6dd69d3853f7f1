"""A model together with its data, checked against each other."""

import numpy as np

from ..aliases import Array, Data
from ..compiler.tracers import limits
from ..compiler.tracers.refusals import UntraceableError
from ..data.rows import make_rows
from ..data.table import Table, read_series
from ..errors import TracingWarning, warn
from ..models import StateSpaceModel, Step
from ..models.calls import ModelCalls
from ..models.parameters import Parameters, Theta
from ..models.tracing import TracedModel, trace
from ..models.traits import ModelTraits, find_traits, has_user_line, user_line
from ..registry import resolve

SHORTEST_PRICE_SERIES = 10


def _require_manageable(y: Array) -> None:
    remedy = "Fit a part of the series, or aggregate it over time."
    limits.require_at_most(len(y), limits.MOST_TIMES, "times in y", remedy)
    remedy = "Times are rows and series are columns; otherwise fit fewer series at once."
    limits.require_at_most(y.shape[1], limits.MOST_SERIES, "series in y", remedy)


class Problem:
    """A model and its data, as :meth:`LikelihoodEstimator.bind` receives them."""

    model: StateSpaceModel
    y: Array
    """The observations as (time, series), oldest first, with NaN for gaps."""
    size: int
    """The number of free parameters, each element of a vector counted."""

    parameters: Parameters
    """Their names, shapes and priors, and their places in a vector of values."""
    rows: Array
    """All that is known at each time, as (time, field); ``calls.fields`` names the fields."""
    traits: ModelTraits
    """What a few trial calls have shown about the model."""
    calls: ModelCalls
    """The model's three methods, called with flat vectors."""
    observed: Table
    """The observations with their labels, for messages and results."""
    inputs: Table | None
    """The inputs likewise, if there are any."""
    untraceable: bool
    """Whether :meth:`traced` was called, and failed."""

    def __init__(self, model: StateSpaceModel | str, y: Data, inputs: Data = None) -> None:
        self.model = resolve("models", StateSpaceModel, model)
        self.observed, self.inputs = read_series(y, inputs)
        self.y = np.ascontiguousarray(self.observed.values)
        _require_manageable(self.y)
        self.rows = make_rows(self.y, self.inputs.values if self.inputs else None)
        row, series = self.rows[min(1, len(self.y) - 1)], self.y.shape[1]
        input_shape = self.inputs.row_shape if self.inputs else None
        self.traits = find_traits(self.model, row, series, input_shape, limited=True)
        self.calls = self.traits.calls
        self.parameters = self.calls.layout
        self.size = self.parameters.size
        self._traced: TracedModel | None = None
        self.untraceable = False
        self._check_values()

    def theta(self, values: Array) -> Theta:
        """The model's ``theta`` for a vector of the free parameters, in their declared order."""
        return self.parameters.theta(values)

    def step(self, t: int) -> Step:
        """The model's ``step`` at time ``t``."""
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
        """The model's expressions; or None, with one warning, if it cannot be traced."""
        if self._traced is None and not self.untraceable:
            try:
                self._traced = trace(self.traits, self.rows)
            except limits.TooLargeError:
                raise
            except Exception as error:
                self.untraceable = True
                where = f" at {user_line(error)}" if has_user_line(error) else ""
                remedy = "" if isinstance(error, UntraceableError) else "; use only NumPy functions"
                warn(
                    f"{type(self.model).__name__} cannot be compiled, and runs on the much slower "
                    f"NumPy path. It stopped{where}: {str(error).rstrip('.')}{remedy}.",
                    TracingWarning,
                )
        return self._traced

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_traced": None}
