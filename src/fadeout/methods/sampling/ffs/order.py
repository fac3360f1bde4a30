"""Order parameters: functions of the counts that fall on the way to a route, and so measure progress.

The ideal one is -ln of the committor, the probability of meeting the route before returning to the attractor.
With one free species any monotonic function does as well. With two or three, `committor` tabulates an
estimate. With more, it does so for two collective coordinates. A poor choice costs time, and adds no bias.
"""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from fadeout.errors import InputError
from fadeout.io.mistakes import suggest
from fadeout.methods.sampling.ffs.basin import GRAIN, Basin, nearest_face
from fadeout.methods.sampling.ffs.committor import Grid, linear_order, tabulated_order
from fadeout.methods.sampling.kernel.batch import Order
from fadeout.methods.sampling.portable import coarse
from fadeout.model import Floats, Model
from fadeout.model.conservation import Coordinates

# A species with next to no offspring must still go, so it keeps this share of the largest reproductive value.
LEAST_VALUE = 1 / 16
# A coupling below this share of the fastest rate is the rounding of the Jacobian.
NO_COUPLING = 1e-7
# The table reaches twice as many deviations as the route is away, and this many more, for paths that spiral.
MARGIN = 4
# The table counts only paths that meet the route soon: in about this many relaxation times.
SOON = 5


def collective(model: Model, route: int, at: Floats, covariance: Floats) -> Floats:
    """Rows of weights for one or two sums of counts: the distance from `route`, and what drives it, if any.

    For species that must vanish, the distance is their total reproductive value at the state `at` (Fisher,
    1930): the left eigenvector of their growth. In an epidemic these are E + I, and the susceptibles.
    """
    target, jacobian = model.targets[route], np.nan_to_num(model.mean_field.jacobian(at))
    if target.vanishing:
        rates, vectors = np.linalg.eig(jacobian[np.ix_(target.species, target.species)].T)
        value = np.abs(vectors[:, rates.real.argmax()])
        distance = np.zeros(len(at))
        distance[target.species] = np.maximum(coarse(value / value.max()), LEAST_VALUE)
        drive = np.where(target.species, 0.0, distance @ jacobian)
    else:
        distance = nearest_face(model, route, at, covariance)[0]
        drive = distance @ jacobian
        drive -= distance * (drive @ distance) / (distance @ distance)
    strongest = drive[np.abs(coarse(drive)).argmax()]
    if abs(strongest) <= NO_COUPLING * np.abs(jacobian).max():
        return distance[None]
    return np.array([distance, coarse(drive / strongest)])


def automatic_order(basin: Basin, route: int) -> Order:
    """The order parameter for a route that is a single polytope."""
    model, centre, covariance, target = (
        basin.model,
        basin.centre,
        basin.covariance,
        basin.model.targets[route],
    )
    if target.vanishing:
        toward = target.species.astype(float)
        deviations = (centre / np.sqrt(np.abs(np.diag(covariance)) + GRAIN))[target.species].max()
    else:
        toward, deviations = nearest_face(model, route, centre, covariance)
    if len(basin.free) == 1:
        return linear_order(toward)

    # A table in three dimensions is coarse, so species that die out together are better summed.
    together = len(model.routes) == 1 and target.vanishing and target.species.sum() > 1
    if len(basin.free) == 2 or (len(basin.free) == 3 and not together):
        axes = np.eye(len(centre))[basin.free]
        # The other species follow from conserved totals, or else play no part.
        lift = Coordinates(model.changes, basin.free, centre).lift
    else:
        axes = collective(model, route, centre, covariance)
        if len(axes) == 1:
            return linear_order(axes[0])
        axes[(axes <= 0).all(axis=1)] *= -1
        regression = np.linalg.lstsq(axes @ covariance @ axes.T, axes @ covariance)[0].astype(float)

        # Species that vanish keep their proportions, and the others take their conditional means.
        def lift(sums: Floats) -> Floats:  # type: ignore[misc]
            means = centre + (sums - axes @ centre) @ regression
            if not target.vanishing:
                return means
            return np.where(target.species, centre * sums[:, :1] / (axes[0] @ centre), means)

    middle, spread = axes @ centre, np.sqrt(np.abs(np.diag(axes @ covariance @ axes.T)) + GRAIN)
    reach = spread * (2 * deviations + MARGIN)
    # A sum of counts strays evenly on the scale of square roots.
    positive, root = (axes >= 0).all(axis=1), np.sqrt(np.maximum(middle, GRAIN))
    low, high = (
        coarse(np.where(positive, np.maximum(root + step / (2 * root), 0) ** 2, middle + step), 14)
        for step in (-reach, reach)
    )
    low[(axes[:, target.species] > 0).any(axis=1) & positive & target.vanishing] = 0.0
    grid = Grid(axes, low, high, lift)
    return tabulated_order(
        model, route, grid, centre=centre, toward=toward, discount=1 / SOON / basin.relaxation
    )


def weighted_order(model: Model, weights: Mapping[str, float]) -> dict[int, Order]:
    """The user's weighted sum of counts, for each route toward which it falls."""
    for name, weight in weights.items():
        if name not in model.species:
            raise InputError(
                f"{model.source}: order_parameter: no species '{name}'{suggest(name, model.species)}"
            )
        if not isinstance(weight, Real) or not math.isfinite(weight):
            raise InputError(f"{model.source}: order_parameter.{name}: {weight!r} is not a finite number")
    form = np.array([weights.get(name, 0.0) for name in model.species], dtype=float)
    routes = [r for r, target in enumerate(model.targets) if (target.polytopes[0].weights * form > 0).any()]
    if not routes or not (model.changes * form).sum(axis=1).any():
        raise InputError(
            f"{model.source}: order_parameter: the sum of counts must fall toward extinction; give a "
            "positive weight to a species that dies out, or a negative one to a species that must rise"
        )
    return dict.fromkeys(routes, linear_order(form))
