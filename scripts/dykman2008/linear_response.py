"""Eqs. 12 and 13, beside calculations that do not expand in the vaccination.

Eq. 12 meets the time-dependent instanton under one weak campaign. Eq. 13 meets the exact quasi-stationary
laws with and without Poisson pulses, at states along the optimal path: up to each of them, that path is
also the optimal one to the state itself.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from fadeout.io.tables import Column
from fadeout.methods.master.passage.stationary import quasi_stationary
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.methods.wkb.stationary.response import Susceptibility
from fadeout.model import Counts, Model
from fadeout.papers.dykman2008.vaccine import pulsed, response, scheduled
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "S": Column("Susceptibles at a state on the optimal path", atol=1),
    "I": Column("Infected there"),
    "ln_gain": Column("ln of the state's exact probability with pulses over that without", atol=5e-3),
    "ln_gain_formula": Column("ln A there, by Eq. 13", rtol=1e-2),
    "action": Column("The barrier without vaccination", atol=1e-6),
    "shift": Column("Its change under the campaign, by the time-dependent instanton", rtol=5e-3),
    "shift_formula": Column("The same by Eq. 12, at the best timing", rtol=1e-3),
}

# The infected at the states compared, as shares of their endemic number. The eikonal form needs many.
SHARES = np.linspace(0.9, 0.1, 9)
# The campaign lowers the barrier by at most this share: linear, yet far above the solver's error.
STRENGTH = 0.02
# Its half-width, and the wait before and after it, in relaxation times.
WIDTH, WAIT = 1.5, 20


def compute(point: Point) -> Blocks:
    model, dose, nu = point.model, point["dose"], point["nu"]
    barrier = instantons(model, prefactor=False)
    path = barrier.routes["disease"].legs[0]
    chi = response(model, path)

    infected = np.maximum(np.round(SHARES * model.start[1]), 1)
    falling = -point["N"] * path.density[:, 1]
    susceptible = np.round(np.interp(-infected, falling, point["N"] * path.density[:, 0]))
    states = np.column_stack([susceptible, infected]).astype(int)
    ln_gain = nu * cumulative_trapezoid(np.expm1(-dose * chi.values), chi.time, initial=0)
    yield {
        "S": susceptible,
        "I": infected,
        "ln_gain": ln_probability(pulsed(model, dose, nu), states) - ln_probability(model, states),
        "ln_gain_formula": np.interp(-infected, falling, ln_gain),
        "action": barrier.action,
        **campaign(point, chi, barrier.action),
    }


def ln_probability(model: Model, states: Counts) -> np.ndarray:
    law = quasi_stationary(model)
    return np.array([law.ln_probability[(law.states == state).all(axis=1)].item() for state in states])


def campaign(point: Point, chi: Susceptibility, action: float) -> dict[str, float]:
    """The change of the barrier when xi(t) is one Gaussian bump."""
    relaxation = 1 / min(point["R0"] - 1, point["mu"])
    height, width, wait = -STRENGTH * action / chi.integral, WIDTH * relaxation, WAIT * relaxation
    driven = scheduled(point.model, f"{height:.17g}*N*exp(-((t - {wait})/{width})^2)")
    bumps = height * np.exp(-(((chi.time - chi.time[:, None]) / width) ** 2))
    return {
        "shift": driven_instanton(driven, until=2 * wait).action - action,
        "shift_formula": np.trapezoid(bumps * chi.values, chi.time).min(),
    }
