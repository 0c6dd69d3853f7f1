"""What is known at each time from the data up to then, as opposed to all the data.

An estimator may offer that itself, as a ``record``. For any other, ``particles`` runs a plain
filter in NumPy, and watches for its ``collapse``. It describes each time with ``points``, as the
discrete filter does too. A ``mixture`` averages the records of many parameter vectors.
"""
