"""A Gillespie run for each route, followed a little past its extinction.

It is the one with the fewest reactions among the first few that take the route. A typical run circles M3
so often that its way out cannot be seen.
"""

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.sampling.gillespie.paths import trajectory
from fadeout.papers.gottesman2012.search import first_runs
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "route": Column("The species that vanished first"),
    "batch": Column("Number of the batch of runs that it was found in", draws=True),
    "run": Column("Number of the run in that batch", draws=True),
    "step": Column("Reactions so far", draws=True),
    "time": Column("Time", draws=True),
    "R": Column("Prey", draws=True),
    "F": Column("Predators", draws=True),
}

# Long enough for the prey to settle at M2 or the predators to starve, in relaxation times.
AFTERMATH = 12


def compute(point: Point) -> Blocks:
    for route, runs in first_runs(point.model, point["among"], point.seed).items():
        run = min(runs, key=lambda run: run.events)
        path = trajectory(
            point.model, seed=run.seed, run=run.number, extra_time=AFTERMATH / min(point["a"] - point["b"], 1)
        )
        prey, predators = path.counts.T
        yield {
            "route": route,
            "batch": run.seed - point.seed,
            "run": run.number,
            "step": np.arange(len(prey)),
            "time": path.times,
            "R": prey,
            "F": predators,
        }
