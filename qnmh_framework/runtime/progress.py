"""The progress bar."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(wanted: bool | None, total: int, done: int) -> tqdm:
    """By default it shows in terminals and notebooks, and stays out of logs."""
    from tqdm import tqdm

    if wanted is None:
        wanted = "ipykernel" in type(sys.stderr).__module__ or bool(
            sys.stderr and sys.stderr.isatty()
        )
    return tqdm(total=total, initial=done, disable=not wanted, desc="Sampling", dynamic_ncols=True)
