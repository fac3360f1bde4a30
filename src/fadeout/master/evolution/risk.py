"""The probability of extinction by one time."""

import numpy as np

from fadeout.errors import InputError
from fadeout.master.evolution.accuracy import integrate
from fadeout.master.limits import within_limits
from fadeout.model import Model
from fadeout.results import Risk


def exact_risk(model: Model, *, until: float, rtol: float = 1e-6) -> Risk:
    """The probability of extinction, by any route, between t=0 and `until`. See `evolve`."""
    if not 0 <= until < np.inf:
        raise InputError(f"until must be finite and not negative, not {until:g}")
    with within_limits(model):
        history = integrate(model, np.array([float(until)]), rtol, detailed=False)
    ln_probability = min(float(np.logaddexp.reduce(history.ln_routes[0])), 0.0)
    return Risk(method="exact", until=float(until), ln_probability=ln_probability, error=history.error)
