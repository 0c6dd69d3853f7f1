"""One call of the sampler, from the user's arguments to a judged result.

``planning`` settles what was left open, ``run`` sees the plan through, and ``assembly`` makes the
result. ``explanation`` tells what a run would do.
"""
