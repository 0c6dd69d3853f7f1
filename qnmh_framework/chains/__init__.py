"""One chain, as a worker runs it. It knows estimators and moves by their interfaces alone.

Under a ``plan``, a ``chain`` advances its ``state`` in segments, each of which adds to its
``records``. ``pace`` times an evaluation.
"""
