"""The default move for a panel whose units have many parameters of their own between them.

Given the shared parameters, the units are independent. So one pass over the data can offer each
unit a new value, which it accepts or rejects by itself, and a second pass moves the shared ones.
Neither gets harder as units are added. ``sweeps`` has those two steps, ``fitting`` the units'
distribution given the shared coordinates, and ``warmup`` the tuning. ``move`` has the settings, and
``state`` what a checkpoint stores.
"""
