"""Maximum likelihood.

The ``climbs`` are the sampler's search, under a flat prior. ``exact`` climbs with SciPy's optimiser
and finishes by ``newton``, which follows ``ridges``; ``noisy`` finishes by regression on many
estimates. Both work on a ``chart`` of the values, leave some coordinates ``held``, and give a
``peak``. ``doubts`` says what is wrong with one, and ``fit`` turns it into the user's Dataset.
"""
