"""The mean time and the two rates against N, by the master equation and by WKB with its prefactor."""

from collections.abc import Iterator, Sequence

from fadeout.papers import prefactors
from fadeout.workflow.steps.compute import Block, Point

COLUMNS = prefactors.COMPARISON


def compute_series(points: Sequence[Point]) -> Iterator[Sequence[Block]]:
    return prefactors.compare([point.model for point in points])
