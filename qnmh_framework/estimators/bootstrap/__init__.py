"""The bootstrap filter, whose particles follow the transition and ignore the data until weighed.

It asks least of a model, so it is the last resort and the check on the others. ``codegen`` writes
the model's draws and densities as loops over particles. ``filter`` gives the shared time loop its
steps, among them the score. ``numpy_filter`` does the same in plain NumPy, for models that cannot
be compiled, and is the place to start reading. ``estimator`` has the settings.
"""
