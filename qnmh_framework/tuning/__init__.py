"""Choosing the estimator of the likelihood, and its effort.

``choice`` searches for the posterior, and tries the candidates there by their ``noise``.
``chainless`` does so for work that runs no chain.
"""
