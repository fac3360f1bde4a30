"""The first Gillespie run that takes each route, followed a little past its extinction."""

import numpy as np

from fadeout.papers.gottesman2012.search import first_runs
from fadeout.sampling import trajectory
from fadeout.tables import Column
from fadeout.workflow.compute import Blocks, Point

COLUMNS = {
    "route": Column("The species that vanished first"),
    "run": Column("Number of the run in the seed's ensemble", draws=True),
    "step": Column("Reactions so far", draws=True),
    "time": Column("Time", draws=True),
    "R": Column("Prey", draws=True),
    "F": Column("Predators", draws=True),
}

# Long enough for the prey to settle at M2 or the predators to starve, in relaxation times.
AFTERMATH = 12


def compute(point: Point) -> Blocks:
    for route, (run,) in first_runs(point.model, 1, point.seed).items():
        path = trajectory(
            point.model, seed=point.seed, run=run, extra_time=AFTERMATH / min(point["a"] - point["b"], 1)
        )
        prey, predators = path.counts.T
        yield {
            "route": route,
            "run": run,
            "step": np.arange(len(prey)),
            "time": path.times,
            "R": prey,
            "F": predators,
        }
