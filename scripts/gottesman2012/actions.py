"""S31 and S32 by continuation, beside Eqs. 30 and 33 for the original model."""

from collections.abc import Iterator, Sequence

from fadeout.methods.wkb.stationary.barrier import sweep
from fadeout.papers.gottesman2012 import barriers
from fadeout.workflow.steps.compute import Block, Point

COLUMNS = barriers.COLUMNS


def compute_series(points: Sequence[Point]) -> Iterator[list[Block]]:
    for point, barrier in zip(points, sweep(points[0].model, [p.parameters for p in points]), strict=True):
        yield [barriers.actions(point, barrier)]
