"""Delta_fl against sigma: the limit near the bifurcation, its asymptotes, and the numerical instanton."""

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.papers.dykman2008 import formulas
from fadeout.papers.dykman2008.vaccine import peak, response
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "sigma": Column("Scaled pulse intensity"),
    "change": Column("Delta_fl from the susceptibility of the numerical instanton", rtol=1e-3),
    "change_formula": Column("Delta_fl from the path of Eq. 9, by quadrature"),
    "change_weak": Column("Its asymptote for small sigma"),
    "change_strong": Column("Its asymptote for large sigma"),
    "kappa_peak": Column("The most negative kappa on the numerical instanton", rtol=1e-3),
    "kappa_slope": Column("The time derivative of kappa there", atol=1e-5),
    "kappa_curvature": Column("Its second derivative", rtol=0.02),
}


def compute(point: Point) -> Blocks:
    r0, mu = point["R0"], point["mu"]
    path = instantons(point.model, prefactor=False).routes["disease"].legs[0]
    chi = response(point.model, path)
    derivatives = peak(chi)
    for sigma in np.arange(1, point["points"] + 1) * point["sigma_max"] / point["points"]:
        dose = formulas.dose(sigma, r0, mu)
        yield {
            "sigma": sigma,
            "change": (r0 - 1) * chi.poisson_factor(dose=dose, frequency=1).ln_fluctuation,
            "change_formula": formulas.fluctuation_change(sigma),
            "change_weak": formulas.weak_pulses(sigma),
            "change_strong": formulas.strong_pulses(sigma),
            **dict(zip(("kappa_peak", "kappa_slope", "kappa_curvature"), dose * derivatives, strict=True)),
        }
