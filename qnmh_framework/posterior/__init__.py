"""The function that chains sample and that the search climbs.

Both work in *free coordinates*, in which any real vector is a valid *position*. ``prior`` maps a
position to the parameters' values, and gives its density. ``target`` adds a likelihood,
and gives ``points``: one at a time, or many from the ``batches`` that workers may share.
"""
