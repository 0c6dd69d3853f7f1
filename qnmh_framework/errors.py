"""The warnings and errors that users may want to filter or catch."""

from __future__ import annotations

import inspect
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

PACKAGE_FOLDER = str(Path(__file__).parent)
NOT_THE_USERS = PACKAGE_FOLDER, "<attrs generated"  # how the names of such files start


class SamplingWarning(UserWarning):
    """A run or an estimate cannot be trusted; the message gives the cause and a remedy."""


class TracingWarning(UserWarning):
    """A model cannot be compiled, and runs on the slower NumPy path."""


class SamplingError(RuntimeError):
    """A run stopped early. ``result`` holds the draws so far, or None if there are none."""

    result: xr.Dataset | None = None


class NotApplicableError(ValueError):
    """An estimator cannot handle this model, or cannot give what is asked of it."""


class ShippingError(ValueError):
    """A worker cannot rebuild the model or a component."""

    @classmethod
    def because(cls, reason: str) -> ShippingError:
        return cls(
            f"The model or a component cannot be sent to the workers: {reason}. Install its "
            "module there, define it in the script or notebook, or use a ThreadPoolExecutor."
        )


def warn(message: str, category: type[Warning] = SamplingWarning) -> None:
    """Warn at the line where the user's code called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
