"""The solution of the master equation at given times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fadeout.errors import InputError
from fadeout.methods.master.evolution.accuracy import Wanted, integrate
from fadeout.methods.master.limits import within_limits
from fadeout.model import Counts, Floats, Model


@dataclass(frozen=True, kw_only=True, eq=False)
class Evolution:
    """The solution of the master equation from a model's starting counts, at each of `times`.

    `ln_extinct` is the probability of extinction by that time, `ln_routes[name]` the part of it that took
    each route, and `ln_survival` the rest; a survival probability below 1e-280 is given as -inf. `error`
    estimates the largest relative error in any of them.

    If the distribution was kept, `states` has shape (states, species) and `probability` (times, states).
    """

    times: Floats
    ln_extinct: Floats
    ln_routes: Mapping[str, Floats]
    ln_survival: Floats
    error: float
    states: Counts | None = None
    probability: Floats | None = None


def evolve(
    model: Model, times: ArrayLike, *, rtol: float = 1e-6, keep_distribution: bool = False
) -> Evolution:
    """Integrate the master equation from `model.start` at t=0, keeping tiny probabilities accurate.

    The states are chosen automatically. Raises `MethodError` if they are too many, or if a route's
    probability at one of the `times` is below 1e-280 and cannot be had affordably.
    """
    asked = np.atleast_1d(np.array(times, dtype=float))
    if asked.ndim != 1 or not asked.size or not (np.isfinite(asked) & (asked >= 0)).all():
        raise InputError("times must be a list of finite numbers, none of them negative")
    ordered, order = np.unique(asked, return_inverse=True)
    with within_limits(model):
        wanted = Wanted(each_route=True, survival=True, distribution=keep_distribution)
        history = integrate(model, ordered, rtol, wanted)
    snapshots, ln_routes = history.snapshots, history.ln_routes
    result = Evolution(
        times=asked,
        ln_extinct=np.minimum(np.logaddexp.reduce(ln_routes[order], axis=1), 0.0),
        ln_routes=dict(zip(model.routes, np.minimum(ln_routes[order].T, 0.0), strict=True)),
        ln_survival=history.ln_survival[order],
        error=history.error,
    )
    if not keep_distribution:
        return result
    regions = {id(snapshot.states): snapshot.states for snapshot in snapshots}
    states, index = np.unique(np.vstack(list(regions.values())), axis=0, return_inverse=True)
    ends = np.cumsum([len(region) for region in regions.values()])
    columns = dict(zip(regions, np.split(index.ravel(), ends[:-1]), strict=True))
    probability = np.zeros((len(asked), len(states)))
    for row, k in zip(probability, order, strict=True):
        row[columns[id(snapshots[k].states)]] = np.maximum(snapshots[k].probability, 0.0)
    return replace(result, states=states, probability=probability)
