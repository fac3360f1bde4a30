"""The exact quantities that the three-state reduction of Eq. 11 is about."""

import math

from fadeout.io.tables import Column
from fadeout.methods.master.mean_time import first_passage
from fadeout.methods.master.passage.stationary import quasi_stationary
from fadeout.model import Model, with_routes
from fadeout.model.meanfield import MeanField
from fadeout.model.variants import with_start

COLUMNS = {
    **{
        name: Column("Exit rate of a quasi-stationary law", rtol=1e-5, atol=0)
        for name in ("r21", "r31", "r32")
    },
    "t_r": Column("Relaxation time of the mean field at M3"),
    "tau_F": Column("Exact mean time until the predators are gone", rtol=1e-5),
    "tau_RF": Column("Exact mean time until both species are gone", rtol=1e-5),
}


def until_empty(model: Model) -> Model:
    return with_routes(model, {"all": ["R", "F"]})


def rates_and_times(model: Model) -> dict[str, float]:
    exits = quasi_stationary(model).ln_route_rates
    return {
        "r21": math.exp(quasi_stationary(with_start(until_empty(model), {"F": 0})).ln_rate),
        "r31": math.exp(exits["prey_first"]),
        "r32": math.exp(exits["predators_first"]),
        "t_r": next(-1 / p.eigenvalues.real.max() for p in MeanField(model).fixed_points() if p.stable),
        "tau_F": math.exp(first_passage(with_routes(model, {"predators": ["F"]})).time.ln),
        "tau_RF": math.exp(first_passage(until_empty(model)).time.ln),
    }
