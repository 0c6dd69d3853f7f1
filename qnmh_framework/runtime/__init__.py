"""Carrying a run out: it knows estimators and moves by their interfaces, and none by name.

``planning`` turns the user's request into the ``plan``, and ``run`` sees that through. A ``chain``
advances its ``state`` in segments, each of which adds to its ``records``, and ``progress`` shows
them. ``execution`` runs the segments here or on ``workers``, or has ``spreading`` share out their
batches; the model travels in ``parcels``. ``checkpoint`` keeps all that in a file, through
``storage``, which lays it out, and ``sealed_file``, which guards it. ``unsealed``, ``migration``
and ``format_1`` check, read and recognise older files.
``assembly`` makes the result. ``forewarning`` speaks before a run, and ``verdict`` after it,
for which ``beyond`` looks for mass where the draws have not been.
"""
