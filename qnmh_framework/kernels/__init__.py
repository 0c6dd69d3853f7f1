"""Hand-written Numba code. It knows arrays and addresses of generated loops, never a model.

Everything that is compiled into a kernel lives in this folder, whose hash keys the disk cache.
Kernels do not allocate: callers pass their working memory.
"""
