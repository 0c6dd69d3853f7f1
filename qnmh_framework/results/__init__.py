"""What can be done with a result, which is an xarray Dataset.

``schema`` has its names, and checks one that comes back from a user or a file. ``diagnostics``
summarises it, with the statistics in ``mixing``. From a ``subset`` of its draws, ``prediction``
draws states and forecasts, and ``filtering`` gives residuals. ``evidence`` weighs new points, with
``importance``. ``restart`` notices newer data that begin elsewhere, and ``training`` cuts off the
later ones. ``datatree`` regroups a result for ArviZ, and makes its series ``comparable``.
"""
