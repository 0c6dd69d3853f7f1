"""What the particle filters share.

A particle filter carries many guesses at the state through time. At each time it moves them, weighs
them by the observation, and may *resample*: replace them by copies of the heavier ones. The mean
weights multiply to an unbiased estimate of the likelihood.

``time_loop`` is that loop, which each filter completes with its own steps. ``workspace`` is its
memory, and ``resampling`` its weighing and copying. ``paths`` draws a state path from a finished
pass. ``base`` has the classes that the filters' settings and likelihoods extend.
"""
