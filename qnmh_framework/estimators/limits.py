"""How much memory an estimator may ask for."""

from ..settings import require_count

MOST_STORED = 200_000_000  # numbers in one filter's memory: about 2.4 GB with the ancestors


def require_memory(what: str, numbers: int) -> None:
    """Refuse before anything is allocated. ``what`` spells the product that ``numbers`` is."""
    require_count(what, numbers, most=MOST_STORED)
