"""The mean time against N at one dose, by the master equation and by WKB with its prefactor."""

from collections.abc import Iterator, Sequence

from fadeout.papers import prefactor_checks
from fadeout.papers.dykman2008.vaccine import pulsed
from fadeout.workflow.steps.compute import Block, Point

COLUMNS = prefactor_checks.COMPARISON


def compute_series(points: Sequence[Point]) -> Iterator[Sequence[Block]]:
    return prefactor_checks.compare(
        [pulsed(p.model, p["dose"], p["nu"]) if p["dose"] else p.model for p in points]
    )
