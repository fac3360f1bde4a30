"""The full master equation in time, beside the three-state Eqs. 13 to 15, 20 and 21 with exact rates."""

import math

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.master.evolution.distribution import evolve
from fadeout.papers.gottesman2012 import reduction
from fadeout.papers.gottesman2012.formulas import mean_times, three_states
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "time": Column("Time since the start at M3"),
    "P1": Column("Probability that both species are gone (Eq. 8)", atol=1e-5),
    "P2": Column("Probability of prey without predators (Eq. 9)", atol=1e-5),
    "P3": Column("Probability that both are alive (Eq. 10)", atol=1e-5),
    **{f"P{i}_formula": Column(f"Eq. {12 + i}", atol=1e-5) for i in (1, 2, 3)},
    **reduction.COLUMNS,
    "tau_F_formula": Column("Eq. 20", rtol=1e-5),
    "tau_RF_formula": Column("Eq. 21", rtol=1e-5),
}


def compute(point: Point) -> Blocks:
    exact = reduction.rates_and_times(point.model)
    r21, r31, r32 = exact["r21"], exact["r31"], exact["r32"]
    time = np.logspace(0, math.ceil(math.log10(10 / min(r21, r31 + r32))), point["times"])
    solution = evolve(reduction.until_empty(point.model), time, keep_distribution=True)
    assert solution.states is not None and solution.probability is not None
    prey, predators = solution.states.T > 0
    p1, p2, p3 = three_states(time, r21, r31, r32)
    tau_f, tau_rf = mean_times(r21, r31, r32)
    yield {
        "time": time,
        "P1": np.exp(solution.ln_extinct),
        "P2": solution.probability[:, prey & ~predators].sum(axis=1),
        "P3": solution.probability[:, prey & predators].sum(axis=1),
        **{"P1_formula": p1, "P2_formula": p2, "P3_formula": p3},
        **exact,
        "tau_F_formula": tau_f,
        "tau_RF_formula": tau_rf,
    }
