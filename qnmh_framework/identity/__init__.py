"""Whether a model is the one of a checkpoint, of a result, or that a worker was sent.

Source text would miss a constant that a method reads from elsewhere, and object to a new comment.
So a model is known by its ``expressions``. Where it has none, or another release traced them, it is
known by its ``behaviour`` at stored ``probes``. A result has only room for a ``signature``.
"""

import attrs

from ..estimators import Problem
from .behaviour import Behaviour
from .expressions import PARTS, Expressions, read_expressions, tracer_digest
from .probes import place_probes


@attrs.frozen(eq=False)
class Identity:
    """What is kept of a model, to recognise it by. ``tracer`` is a digest of our own code."""

    tracer: str
    expressions: dict[str, Expressions]  # of the parts that can be traced
    behaviour: Behaviour | None

    @classmethod
    def of(cls, problem: Problem, *, lasting: bool = False) -> Identity:
        """With ``lasting``, later releases can recognise the model too, which takes longer."""
        expressions = read_expressions(problem)
        traced = len(expressions) == len(PARTS)
        behaviour = None
        if lasting or not traced:
            constants = [value for part in expressions.values() for value in part.constants]
            probes = place_probes(problem, constants, every_time=not traced)
            behaviour = Behaviour.record(problem, probes)
        return cls(tracer_digest(), expressions, behaviour)

    def difference(self, problem: Problem) -> str | None:
        """How the problem's model differs from this one, or None if it does not."""
        given = read_expressions(problem)
        differing = [part for part in PARTS if self.expressions.get(part) != given.get(part)]
        if differing and (self.tracer == tracer_digest() or self.behaviour is None):
            return f"{PARTS[differing[0]]} differs"
        if self.behaviour is None or (len(given) == len(PARTS) and not differing):
            return None
        return self.behaviour.difference(problem)
