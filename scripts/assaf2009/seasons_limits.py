"""The constant rates that bound a periodic birth rate, and their response to weak forcing.

Adding dB sin(2 pi t/year) n to the births lowers the action by dB times the modulus of the Fourier transform
of the logarithmic susceptibility, since the instanton picks the phase that helps it most.
"""

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.methods.wkb.stationary.response import susceptibility
from fadeout.workflow.steps.compute import Blocks, Point

# In relaxation times. A shorter period has next to no effect.
YEARS = np.geomspace(2, 200, 61)

COLUMNS = {
    "action": Column("N times the action of the numerical instanton", rtol=1e-5),
    "year": Column("The period of a weak forcing of the birth rate"),
    "response": Column("The fall of the action per unit of N and of dB, to first order", rtol=0, atol=1e-3),
}


def compute(point: Point) -> Blocks:
    (route,) = instantons(point.model, prefactor=False).routes.values()
    chi, years = susceptibility(point.model, route.legs[0], reaction=0, change="n"), YEARS / (point["B"] - 1)
    waves = np.exp(2j * np.pi * chi.time / years[:, None])
    response = np.abs(np.trapezoid(chi.values * waves, chi.time))
    yield {"action": point["N"] * route.action, "year": years, "response": response}
