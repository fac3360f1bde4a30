"""r31 and r32 by WKB: each route's action, and its prefactor where it has one."""

from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.papers import prefactors
from fadeout.papers.gottesman2012 import barriers
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = barriers.COLUMNS | prefactors.COLUMNS


def compute(point: Point) -> Blocks:
    barrier = instantons(point.model)
    yield barriers.actions(point, barrier) | {
        f"{column}.{route}": value
        for route in barrier.routes
        for column, value in prefactors.leading(barrier, route).items()
    }
