"""What can be done with a result, which is an xarray Dataset.

``schema`` has its names, and checks one that comes back from a user or a file. ``diagnostics``
summarises it, with the statistics in ``mixing``. ``prediction`` draws states and forecasts, and
``datatree`` regroups it for ArviZ.
"""
