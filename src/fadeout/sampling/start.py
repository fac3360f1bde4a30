"""The one answer that both samplers give without a run."""

import numpy as np

from fadeout.model import Model
from fadeout.results import QUANTILES, Curve, Survival
from fadeout.timegrid import even_times


def survival_at_the_start(method: str, model: Model, points: int) -> Survival:
    """The curve up to t = 0, when no run has ended."""
    times, ln_times = even_times(0.0, points)
    never, zeros = np.full(len(times), -np.inf), np.zeros(len(times))
    return Survival(
        method=method,
        times=times,
        ln_times=ln_times,
        ln_probability=never,
        ln_probability_se=zeros,
        ln_survival=zeros,
        ln_survival_se=zeros,
        routes={name: Curve(ln_probability=never, ln_probability_se=zeros) for name in model.routes},
        ln_quantiles=dict.fromkeys(QUANTILES),
        ln_quantiles_se=dict.fromkeys(QUANTILES),
    )
