"""Figures of a result. They need matplotlib: ``pip install 'qnmh-framework[plots]'``.

A parameter's ``name`` is as in :func:`~qnmh_framework.summary`, such as ``"phi"`` or ``"beta[0]"``.
"""

from .corner import pairs
from .fan import forecast
from .innovations import residuals
from .parameters import autocorrelation, overview, posterior, trace
from .smoothed import states, volatility

__all__ = [
    "autocorrelation",
    "forecast",
    "overview",
    "pairs",
    "posterior",
    "residuals",
    "states",
    "trace",
    "volatility",
]
