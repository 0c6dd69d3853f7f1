"""The guided filter, whose particles are steered by all the data, the later ones too.

One evaluation has four stages. ``first_path`` follows the data to a rough state path. ``laplace``,
with ``line_search``, climbs from there to the most probable path. That gives the gradient, and a
Gaussian-shaped *guide* for each time. ``defence`` widens the guides where the path may have other
modes. ``filter`` then runs the particles through the shared time loop.

``form`` first makes the model's states Gaussian, and ``shape`` tells whether they need the defence.
``codegen`` writes its derivatives as the loops that the stages call, and ``proposal`` a particle's
move. ``memory`` lays out their arrays, and ``estimator`` has the settings and the stages' order.

For a batch of values, ``sweeps`` writes the last three stages out for one model, and ``lanes`` runs
them. A value that needs more care goes through the four stages alone.
"""
