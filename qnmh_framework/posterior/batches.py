"""A batch of evaluations, in a form that gives the same numbers however it is shared out."""

import enum
import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from ..aliases import Array
from ..estimators import Evaluations


class Wanted(enum.Enum):
    """What a batch is to compute."""

    LIKELIHOOD = enum.auto()
    GRADIENT = enum.auto()
    BOTH = enum.auto()


@attrs.frozen(eq=False, kw_only=True)
class Batch:
    """Rows of values, in *groups* of the likelihood's ``batch_size``. Each group has a seed."""

    values: Array
    group_size: int
    seeds: NDArray[np.int64]
    wanted: Wanted
    focus: Array | None

    def groups(self) -> Iterator[tuple[Array, int]]:
        """The rows of each, and its seed."""
        for k, seed in enumerate(self.seeds.tolist()):
            yield self.values[k * self.group_size : (k + 1) * self.group_size], seed

    def part(self, first: int, end: int) -> Batch:
        """The groups from ``first`` up to ``end``."""
        rows = slice(first * self.group_size, end * self.group_size)
        return attrs.evolve(self, values=self.values[rows], seeds=self.seeds[first:end])

    def split(self, most_parts: int) -> list[Batch]:
        """Into about equal parts, each of whole groups."""
        groups = len(self.seeds)
        edges = np.linspace(0, groups, min(most_parts, groups) + 1).astype(int).tolist()
        return [self.part(*ends) for ends in itertools.pairwise(edges)]


def joined(parts: Sequence[Evaluations]) -> Evaluations:
    """The results of a batch's parts, in order."""
    if len(parts) == 1:
        return parts[0]

    def column(name: str) -> Array | None:
        arrays = [getattr(part, name) for part in parts]
        return None if any(array is None for array in arrays) else np.concatenate(arrays)

    return Evaluations(
        log_likelihoods=np.concatenate([part.log_likelihoods for part in parts]),
        gradients=column("gradients"),
        lost_particles=column("lost_particles"),
        unit_log_likelihoods=column("unit_log_likelihoods"),
    )
