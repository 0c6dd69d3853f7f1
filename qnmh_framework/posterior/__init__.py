"""The function that chains sample and that the search climbs.

Both work in *free coordinates*, in which any real vector is a valid *position*. ``coordinates``
maps a position to the parameters' values, with ``centring`` for those whose priors depend on
others. ``prior`` compiles that with its ``density``, but for what is computed ``outside``.
``target`` adds a likelihood, and gives ``points``: one at a time, or many from the ``batches`` that
workers may share.
"""
