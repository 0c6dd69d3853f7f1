"""The kernels of an ensemble, one in each file: ways to update every slot once.

``base`` has the class to extend. ``local`` is a proposal's step, ``independence`` makes the jumps,
and ``units`` moves a panel's units one by one.
"""
