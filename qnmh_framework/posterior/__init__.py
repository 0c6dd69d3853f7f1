"""The function that chains sample and that the search climbs.

Both work in *free coordinates*, in which any real vector is a valid *position*. ``coordinates``
maps a position to the parameters' values, with ``centring`` for those whose priors depend on
others. ``prior`` compiles that with its ``density``, but for what is computed ``outside``.
A ``target`` gives ``points``. The ``posterior`` is the one that adds a model's likelihood, at one
position or for the ``batches`` that workers may share. With a ``flat`` prior it is the likelihood.
"""
