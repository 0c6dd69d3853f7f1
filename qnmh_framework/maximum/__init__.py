"""Maximum likelihood.

The ``climbs`` are the sampler's search, under a flat prior. ``exact`` climbs with SciPy's optimiser
and finishes by Newton's method, and ``noisy`` by regression on many estimates. Both give a
``peak``. ``doubts`` says what is wrong with one, and ``fit`` turns it into the user's Dataset.
"""
