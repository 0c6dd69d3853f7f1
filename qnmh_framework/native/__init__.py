"""Hand-written Numba code. It knows arrays and addresses of generated loops, never a model.

Routines do not allocate: callers pass their working memory.
"""

from .requirements import require_usable_numba

require_usable_numba()
