"""The tabulated filter: guided particles for one state whose noise depends on it.

A square-root volatility is far from Gaussian near zero, and its most probable path is no typical
one, so the guided filter's search leads nowhere. Here a rough filter on a grid takes its place.

``tables`` runs that filter, and tabulates for each time how the later data bend the next shock.
``filter`` moves the particles by those tables, and their weights make up for every error of the
grid. ``codegen`` writes the loops that both call, and ``estimator`` has the settings.
"""
