"""The mean time and the two rates against N, by the master equation and by WKB with its prefactor."""

from collections.abc import Iterator, Sequence

from fadeout.papers import prefactor_checks
from fadeout.workflow.steps.compute import Block, Point

COLUMNS = prefactor_checks.COMPARISON


def compute_series(points: Sequence[Point]) -> Iterator[Sequence[Block]]:
    return prefactor_checks.compare([point.model for point in points])
