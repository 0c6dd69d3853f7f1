"""Making the same problem again, as each call of ``estimate`` in a user's loop does.

Examining and tracing a model take longer than a Kalman filter's pass. They are skipped if the data
are the same, and the model's methods, which are called anew, return what they did before. Nothing
is assumed about what a method reads, so no edit to a global or an attribute can go unnoticed.
"""

import contextlib
import functools
from collections.abc import Hashable

import attrs

from ..aliases import Array
from ..compiler.graph import Expr
from ..errors import noted_doubts
from ..models.tracing import TracedModel, outline, trace
from ..models.traits import ModelTraits
from .problem import Problem

REMEMBERED, MOST_NUMBERS = 32, 200_000  # problems, and in the rows of each; then a pass is dearer


@attrs.frozen(eq=False)
class _Findings:
    """What a problem that raised no doubt came to."""

    traits: ModelTraits
    rows: Array
    traced: TracedModel
    outline: Expr | None

    def hold_for(self, traits: ModelTraits) -> bool:
        if self.outline is not None:
            return outline(traits.calls, self.rows) is self.outline
        with contextlib.suppress(Exception):  # examining the model anew will say what is wrong
            return trace(traits, self.rows) == self.traced
        return False


@functools.lru_cache(maxsize=REMEMBERED)
def _latest(circumstances: Hashable) -> list[_Findings]:
    """A place for one."""
    return []


def _circumstances(problem: Problem) -> Hashable:
    """All that the findings depend on, besides what the methods return."""
    model, layout, observed = problem.model, problem.parameters.for_one_unit, problem.observed
    methods = model.initial, model.transition, model.observation
    return (
        (type(model), *(getattr(each, "__code__", None) for each in methods)),
        repr(model.state_names),
        (*layout.free, problem.parameters.examples().tobytes(), layout.examples().tobytes()),
        (problem.rows.tobytes(), problem.y.shape, problem.inputs and problem.inputs.row_shape),
        (observed.timeline.no_steps, observed.units and observed.units.edges.tobytes()),
    )


class RepeatedProblem(Problem):
    """A problem that takes over the findings of an earlier one, if they still hold."""

    def _examine(self) -> None:
        self._place = _latest(_circumstances(self)) if self.rows.size <= MOST_NUMBERS else None
        for found in self._place or ():
            layout = self.parameters.for_one_unit
            calls = attrs.evolve(found.traits.calls, model=self.model, layout=layout)
            traits = attrs.evolve(found.traits, calls=calls)
            if found.hold_for(traits):
                self.traits, self.calls, self._place = traits, calls, None
                self.rows, self._traced = found.rows.copy(), found.traced
                return
        with noted_doubts() as doubts:
            super()._examine()
        self._place = None if doubts else self._place  # they are to be raised each time

    def traced(self) -> TracedModel | None:
        if (traced := super().traced()) and self._place is not None:
            rows = self.rows.copy()
            self._place[:] = [_Findings(self.traits, rows, traced, outline(self.calls, rows))]
        self._place = None
        return traced
