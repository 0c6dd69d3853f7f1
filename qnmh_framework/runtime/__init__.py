"""Executors and storage.

``execution`` runs the chains' segments here or on ``workers``, or has ``spreading`` share out their
batches; the model travels in ``parcels``. ``checkpoint`` keeps a run in a file, through
``storage``, which lays it out, and ``sealed_file``, which guards it. ``unsealed``, ``migration``,
``old_states`` and ``format_1`` check, convert and recognise older files.
"""
