"""The full master equation in time, beside the three-state Eqs. 13 to 15, 20 and 21 with exact rates."""

import math

import numpy as np

from fadeout.master import evolve, first_passage, quasi_stationary
from fadeout.model.meanfield import MeanField
from fadeout.model.variants import with_routes, with_start
from fadeout.papers.gottesman2012.formulas import mean_times, three_states
from fadeout.tables import Column
from fadeout.workflow.compute import Blocks, Point

COLUMNS = {
    "time": Column("Time since the start at M3"),
    "P1": Column("Probability that both species are gone (Eq. 8)", atol=1e-5),
    "P2": Column("Probability of prey without predators (Eq. 9)", atol=1e-5),
    "P3": Column("Probability that both are alive (Eq. 10)", atol=1e-5),
    **{f"P{i}_formula": Column(f"Eq. {12 + i}", atol=1e-5) for i in (1, 2, 3)},
    **{
        name: Column("Exit rate of a quasi-stationary law", rtol=1e-5, atol=0)
        for name in ("r21", "r31", "r32")
    },
    "t_r": Column("Relaxation time of the mean field at M3"),
    "tau_F": Column("Exact mean time until the predators are gone", rtol=1e-5),
    "tau_RF": Column("Exact mean time until both species are gone", rtol=1e-5),
    "tau_F_formula": Column("Eq. 20", rtol=1e-5),
    "tau_RF_formula": Column("Eq. 21", rtol=1e-5),
}


def compute(point: Point) -> Blocks:
    model = point.model
    until_empty = with_routes(model, {"all": ["R", "F"]})
    exits = quasi_stationary(model).ln_route_rates
    r31, r32 = math.exp(exits["prey_first"]), math.exp(exits["predators_first"])
    r21 = math.exp(quasi_stationary(with_start(until_empty, {"F": 0})).ln_rate)

    time = np.logspace(0, math.ceil(math.log10(10 / min(r21, r31 + r32))), point["times"])
    solution = evolve(until_empty, time, keep_distribution=True)
    assert solution.states is not None and solution.probability is not None
    prey, predators = solution.states.T > 0
    p1, p2, p3 = three_states(time, r21, r31, r32)
    tau_f, tau_rf = mean_times(r21, r31, r32)
    yield {
        "time": time,
        "P1": np.exp(solution.ln_extinct),
        "P2": solution.probability[:, prey & ~predators].sum(axis=1),
        "P3": solution.probability[:, prey & predators].sum(axis=1),
        **{"P1_formula": p1, "P2_formula": p2, "P3_formula": p3, "r21": r21, "r31": r31, "r32": r32},
        "t_r": next(-1 / p.eigenvalues.real.max() for p in MeanField(model).fixed_points() if p.stable),
        "tau_F": math.exp(first_passage(with_routes(model, {"predators": ["F"]})).ln_mean_time),
        "tau_RF": math.exp(first_passage(until_empty).ln_mean_time),
        "tau_F_formula": tau_f,
        "tau_RF_formula": tau_rf,
    }
