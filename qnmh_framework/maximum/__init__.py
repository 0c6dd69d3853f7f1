"""Maximum likelihood.

The search is the sampler's, under a flat prior. ``exact`` finishes it with SciPy's optimiser, and
``noisy`` by regression on many estimates. Both give a ``peak``. ``doubts`` says what is wrong with
one, and ``fit`` turns it into the user's Dataset.
"""
