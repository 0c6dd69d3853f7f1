"""Fits by statsmodels, and the same models in our terms."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import qnmh_framework as qn
from tests.support import brought, reference, structured, zoo


class Twins(NamedTuple):
    ours: Callable[..., Any]
    theirs: Callable[..., Any]
    in_our_terms: Callable[..., Any]  # of their parameters, as our flat vector

    def reference(self):
        """Their estimates, standard errors and log-likelihood, after a tight second search."""
        with warnings.catch_warnings(action="ignore"):
            first = self.theirs()
            fit = first.model.fit(
                first.params, method="nm", maxiter=5000, disp=0, cov_type="approx", xtol=1e-8
            )
        params, steps = np.asarray(fit.params), np.diag(1e-5 * np.asarray(fit.bse))
        slopes = np.array(
            [self.in_our_terms(params + s) - self.in_our_terms(params - s) for s in steps]
        )
        slopes = slopes.T / (2 * steps.diagonal())
        errors = np.sqrt(np.diag(slopes @ fit.cov_params() @ slopes.T))
        return self.in_our_terms(params), errors, fit.llf


def nile():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    y = reference.nile()

    def theirs():
        model = UnobservedComponents(y, "local level", loglikelihood_burn=0)
        model.initialize_known([0.0], [[1e6]])
        model.loglikelihood_burn = 0
        return model.fit(disp=0)

    return Twins(
        lambda **more: qn.maximum_likelihood(zoo.LocalLevel(), y, **more), theirs, np.array
    )


def arma(length=300):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    y = brought.arma(np.random.default_rng(0), length)
    return Twins(
        lambda **more: qn.maximum_likelihood(brought.Arma(), y, **more),
        lambda: SARIMAX(y, order=(2, 0, 1)).fit(disp=0),
        lambda p: np.array([p[0] / (1 - p[1]), p[1], p[2], np.sqrt(p[3])]),
    )


def hamilton():
    from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
    from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp

    growth = np.array(rgnp)
    lags = np.column_stack([growth[4 - k : -k] for k in range(1, 5)])
    return Twins(
        lambda **more: qn.maximum_likelihood(structured.Hamilton(), growth[4:], lags, **more),
        lambda: MarkovAutoregression(rgnp, 2, 4, switching_ar=False).fit(disp=0),
        lambda p: np.array([p[0], 1 - p[1], p[2], p[3], np.sqrt(p[4]), *p[5:]]),
    )


TWINS = {"Nile": nile, "ARMA": arma, "Hamilton": hamilton}


def statistic(fit, name):
    """Of every parameter, as one vector."""
    return np.concatenate(
        [each.sel(statistic=name).values.ravel() for each in fit.data_vars.values()]
    )
