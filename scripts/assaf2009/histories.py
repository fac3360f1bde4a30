"""The probability of extinction in time, from the master equation."""

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.master.evolution.distribution import evolve
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "time": Column("Time since the start at the steady population"),
    "P0": Column("Probability of extinction by then", rtol=1e-4, atol=0),
    "ln_survival": Column("ln(1 - P0)", rtol=1e-4, atol=1e-5),
    "error": Column("The solver's estimate of the relative error", diagnostic=True),
}


def compute(point: Point) -> Blocks:
    time = np.linspace(0, point["until"], point["points"])
    solution = evolve(point.model, time)
    yield {
        "time": time,
        "P0": np.exp(solution.ln_extinct),
        "ln_survival": solution.ln_survival,
        "error": solution.error,
    }
