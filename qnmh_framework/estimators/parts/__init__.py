"""Independent parts of a model, which are filtered apart.

If the states fall into groups that never meet, and each series sees one group, the likelihood is a
product. A filter's cost grows faster than the number of its states, and a particle filter's noise
much faster, so each factor gets a filter of its own.

``groups`` finds the states and series that belong together. ``pieces`` writes each group as a model
of its own, in such a way that like groups share their code. ``splitting`` binds their filters.
"""

from .splitting import Part, bind_apart, split, whole

__all__ = ["Part", "bind_apart", "split", "whole"]
