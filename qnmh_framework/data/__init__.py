"""The edge where users' containers become plain checked arrays.

``containers`` takes a container apart, and ``cells`` turns its cells into numbers, or its
``categories`` into codes. ``remedies`` advises on cells that are neither, and ``misreads`` on files
that were parsed wrongly. ``dates`` reads the labels as a ``timeline``, with ``spellings`` for text
and ``cf_calendars`` for cftime's dates. ``table`` puts the rows in time order,
and ``matching`` pairs those of the inputs with them. ``calendars`` continues a timeline, which
``future`` holds a forecast's inputs to. ``coordinates`` keeps labels in a Dataset and a file.
``panels`` reads several series with their ``units``, and ``series`` reads either kind. ``horizon``
gives a forecast's times and inputs for either.
``rows`` lays the checked numbers out for compiled code, and ``returns`` is ``qn.log_returns``.
"""
