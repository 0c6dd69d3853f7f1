"""The warnings and errors that users may want to filter or catch, and the way of a warning.

Inside the package a warning is a value, a ``Doubt``. It becomes Python's warning only at the top,
in the thread that the user called from. Nothing here changes Python's filters, which threads share.
"""

from __future__ import annotations

import contextlib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import xarray as xr

PACKAGE_FOLDER = str(Path(__file__).parent)
NOT_THE_USERS = PACKAGE_FOLDER, "<attrs generated"  # how the names of such files start


class SamplingWarning(UserWarning):
    """A run or an estimate cannot be trusted; the message gives the cause and a remedy.

    It is a ``UserWarning``. :doc:`/warnings` lists the causes. To stop a script at a doubtful run,
    call ``warnings.simplefilter("error", qn.SamplingWarning)``.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = qn.Sampler("lgss").run([0.3, 1.1, 0.4], draws=10, seed=1)
    >>> print(caught[0].message)
    This run cannot be trusted: ...
    """


class TracingWarning(UserWarning):
    """A model cannot be compiled, and runs on the slower NumPy path.

    To compile a model, its methods are *traced*: called with symbols in place of numbers. An ``if``
    on a symbol, or a function from outside NumPy, stops that. The results are still right. This
    ``UserWarning`` names the line, and :doc:`/fast` gives the remedies.

    Examples
    --------
    >>> import warnings
    >>> values = {"mu": 0.0, "phi": 0.7, "sigma_v": 1.0}
    >>> class Branching(qn.models.LinearGaussian):
    ...     def observation(self, theta, x, step):
    ...         return qn.distributions.Normal(x, 0.5 if x > 0 else 1.0)  # np.where compiles
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     found = qn.estimators.BootstrapFilter().estimate(Branching(), [0.3, 1.1], values)
    >>> print(caught[0].message)
    Branching cannot be compiled, and runs on the much slower NumPy path. It stopped at ...
    """


class SamplingError(RuntimeError):
    """A run stopped early, because the model or a worker failed. It is a ``RuntimeError``.

    Examples
    --------
    >>> try:
    ...     result = qn.Sampler("lgss").run([0.3, 1.1, 0.4, -0.2, 0.9], seed=1)
    ... except qn.SamplingError as error:
    ...     result = error.result  # keep what was drawn
    """

    result: xr.Dataset | None = None
    """The draws so far, as a result; or None if there are none."""


class NotApplicableError(ValueError):
    """An estimator cannot handle this model, or cannot give what is asked of it.

    It is a ``ValueError``, and its message gives the reason. Leave the estimator out, and the
    sampler takes one that applies.

    Examples
    --------
    >>> qn.Sampler("sv", estimator="kalman").run([0.3, -1.1, 0.4])
    Traceback (most recent call last):
        ...
    qnmh_framework.errors.NotApplicableError: ...
    """


class ShippingError(ValueError):
    """A worker cannot rebuild the model or a component."""

    @classmethod
    def because(cls, reason: str) -> ShippingError:
        return cls(
            f"The model or a component cannot be sent to the workers: {reason}. Install its "
            "module there, define it in the script or notebook, or use a ThreadPoolExecutor."
        )


class Doubt(NamedTuple):
    """A warning as a value, which a worker can return and a result can keep."""

    message: str
    category: type[Warning] = SamplingWarning


class _Listener(NamedTuple):
    """The doubts so far, and whether they stop here."""

    doubts: list[Doubt]
    holds: bool


_listeners: ContextVar[tuple[_Listener, ...]] = ContextVar("listeners", default=())


@contextlib.contextmanager
def _listening(*, holds: bool) -> Iterator[list[Doubt]]:
    doubts: list[Doubt] = []
    token = _listeners.set((_Listener(doubts, holds), *_listeners.get()))
    try:
        yield doubts
    finally:
        _listeners.reset(token)


def noted_doubts() -> contextlib.AbstractContextManager[list[Doubt]]:
    """List the doubts that arise in this thread, and let each go on, once."""
    return _listening(holds=False)


def held_doubts() -> contextlib.AbstractContextManager[list[Doubt]]:
    """List the doubts that arise in this thread, and leave it to the caller to pass them on."""
    return _listening(holds=True)


def pass_on(doubts: Iterable[Doubt]) -> None:
    for doubt in doubts:
        warn(*doubt)


def warn(message: str, category: type[Warning] = SamplingWarning) -> None:
    """Tell the listeners, the innermost first; then warn at the line where the user called."""
    doubt = Doubt(message, category)
    for doubts, holds in _listeners.get():
        if doubt in doubts:
            return
        doubts.append(doubt)
        if holds:
            return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
