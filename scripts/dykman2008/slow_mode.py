"""The numerical instanton near the bifurcation, for Eq. 9, and the effect of very large pulses on it."""

import math

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.papers.dykman2008 import formulas
from fadeout.papers.dykman2008.vaccine import peak, response
from fadeout.workflow.steps.compute import Blocks, Point
from fadeout.workflow.steps.paths import along

COLUMNS = {
    "time": Column("Time since half of the infected were gone", diagnostic=True),
    "x1": Column("Susceptibles, S/N", atol=1e-4),
    "x2": Column("Infected, I/N", atol=1e-4),
    "p1": Column("Momentum of the susceptibles", atol=1e-5),
    "p2": Column("Momentum of the infected", atol=1e-4),
    "kappa_peak": Column("The most negative kappa for a very large pulse", rtol=1e-3),
    "ln_ln_factor": Column("ln(ln A_fl/nu) for that pulse, by quadrature", rtol=1e-3),
    "ln_ln_factor_formula": Column("The same from the peak of kappa and its second derivative", rtol=1e-3),
}

# The peak of -kappa is sigma/4, and the large-pulse formula is the leading order in its reciprocal.
LARGE_SIGMA = 200


def compute(point: Point) -> Blocks:
    path = instantons(point.model, prefactor=False).routes["disease"].legs[0]
    time, density, momentum = along(path, 40)
    chi, dose = response(point.model, path), formulas.dose(LARGE_SIGMA, point["R0"], point["mu"])
    kappa, _, curvature = dose * peak(chi)
    yield {
        "time": time - np.interp(-path.start.density[1] / 2, -density[:, 1], time),
        **dict(zip(("x1", "x2", "p1", "p2"), (*density.T, *momentum.T), strict=True)),
        "kappa_peak": kappa,
        "ln_ln_factor": math.log(chi.poisson_factor(dose=dose, frequency=1).ln_fluctuation),
        "ln_ln_factor_formula": math.log(2 * math.pi / curvature) / 2 - kappa,
    }
