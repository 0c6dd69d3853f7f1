"""What the rest of this folder needs of a model, so that none of it imports the base class."""

from collections.abc import Sequence
from typing import Any, Protocol

import attrs

from ..aliases import Value
from ..distributions import Distribution


@attrs.frozen(eq=False)
class Step:
    """What a model may know about the present time.

    A model's ``transition`` and ``observation`` are given one as ``step``. You need to build one
    only to call those methods yourself, as in a test.

    Parameters
    ----------
    t
        The number of the row, counted from 0.
    y_prev
        The previous observation.
    u
        This row of the inputs. If there is none, reading it raises a ``ValueError``.
    u_prev
        The previous row of the inputs, likewise.
    dt
        The time since the previous row.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> theta = SimpleNamespace(mu=0.0, phi=0.5, sigma_v=1.0)
    >>> step = qn.models.Step(t=1, y_prev=0.3)
    >>> qn.models.LinearGaussian().transition(theta, 2.0, step)
    Normal(loc=1.0, scale=1.0)
    """

    t: Value
    """The time of the state being drawn or observed, counted from 0."""
    y_prev: Value
    """The observation at time ``t - 1``: NaN if it is missing, and at time 0."""
    _u: Value = None
    _u_prev: Value = attrs.field(default=None, kw_only=True)
    _dt: Value = attrs.field(default=1.0, kw_only=True)

    @property
    def u(self) -> Value:
        """Row ``t`` of ``inputs``."""
        return given_inputs(self._u, "u")

    @property
    def u_prev(self) -> Value:
        """Row ``t - 1`` of ``inputs``, for ``x[t+1] = f(x[t], u[t])``; NaN at time 0."""
        return given_inputs(self._u_prev, "u_prev")

    @property
    def dt(self) -> Value:
        """The time since the previous row: in the unit of the data's index, in days for dates,
        and 1 with no index. At time 0 it is that of the step which follows."""
        return self._dt


def given_inputs(inputs: Value, name: str) -> Value:
    if inputs is None:
        raise ValueError(f"The model reads step.{name}, but no inputs were given. Pass inputs=...")
    return inputs


class Model(Protocol):
    """The three methods of a ``StateSpaceModel``."""

    @property
    def state_names(self) -> Sequence[str] | str | None: ...

    def initial(self, theta: Any) -> Distribution: ...

    def transition(self, theta: Any, x: Value, step: Step) -> Distribution: ...

    def observation(self, theta: Any, x: Value, step: Step) -> Distribution: ...
