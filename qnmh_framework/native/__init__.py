"""Hand-written Numba code with no statistics in it: maths, random numbers, matrices, the cache.

It knows arrays and the addresses of generated loops, never a model. A *routine* is a compiled
function that Python calls, and a *helper* one that only compiled code calls. The filters' routines
are under ``estimators``. Neither kind allocates: callers pass their working memory.

- Compiling. ``jit`` has the decorators, and the call into a generated loop. It is sped up by
  ``internals``, the one file that touches Numba's private parts, and works without it. That keeps
  machine code in the ``cache`` on disk, under a ``digest`` of all that went into it.
  ``requirements`` refuses a Numba that cannot work at all. ``lowering`` writes a plain generated
  loop straight as LLVM instructions, which is much quicker than Numba's own way.
  ``player`` runs a loop that is too long to compile, as a list of calls.
- Memory. ``memory`` makes buffers, and divides them up inside routines.
- Numbers. ``arithmetic`` has single instructions that Numba lacks. On them ``elementary`` and
  ``special`` build functions that vectorise, which are the code of the compiler's primitives.
- Random numbers. ``streams`` gives uniform and normal draws, and ``variates`` the others.
- Matrices. ``matrices`` has products and factors, ``definite`` copes with curvature of the wrong
  sign, and ``roots`` with variances of very different sizes. ``large_matrices`` has those that a
  model itself asks for.
"""

from .requirements import require_usable_numba

require_usable_numba()
