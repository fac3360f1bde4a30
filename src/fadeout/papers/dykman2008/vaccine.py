"""The model of Eq. 2 under vaccination, which removes susceptibles."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from fadeout.methods.wkb.stationary.response import Susceptibility, susceptibility
from fadeout.methods.wkb.stationary.results import Instanton
from fadeout.model import Floats, Model
from fadeout.model.variants import with_reaction


def pulsed(model: Model, dose: int, frequency: float) -> Model:
    """Poisson pulses are one more reaction of the Markov chain, so nothing is linearised."""
    return with_reaction(model, f"{dose} S -> 0", f"{frequency}*step(S - {dose})")


def scheduled(model: Model, removed: str) -> Model:
    """The birth rate less N xi(t), which the expression `removed` gives."""
    return with_reaction(model, "0 -> S", f"mu*N - {removed}", replacing="0 -> S")


def response(model: Model, path: Instanton) -> Susceptibility:
    """The logarithmic susceptibility of Eqs. 11 and 14: xi lowers the rate of the first reaction, births."""
    return susceptibility(model, path, reaction=0, change="-1")


def peak(chi: Susceptibility) -> Floats:
    """chi and its first two derivatives in time, where it is most negative."""
    curve, lowest = CubicSpline(chi.time, chi.values), chi.values.argmin()
    time = minimize_scalar(curve, bracket=tuple(chi.time[lowest - 1 : lowest + 2])).x
    return np.array([curve(time, order) for order in range(3)])
