"""The exact filter for a state that takes few values, as in a model that switches between regimes.

``outcomes`` follows every way in which a model's draws can fall. ``codegen`` collects the states
that can be reached, and writes the chances of moving between them as loops. ``filter`` has the
recursions over time, and ``estimator`` the settings.
"""
