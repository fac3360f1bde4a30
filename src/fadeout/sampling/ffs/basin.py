"""What forward flux sampling needs to know of the attractor: its time scales and an order parameter.

All of it comes from the linear noise approximation, and steers only the cost of the sampling. Every number
is rounded coarsely before use, since linear algebra differs in its last bits between processors.
"""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from fadeout.errors import InputError, MethodError
from fadeout.io.mistakes import suggest
from fadeout.model import Floats, Model
from fadeout.model.conservation import subspaces
from fadeout.model.expressions.tree import names
from fadeout.model.meanfield import FixedPoint, MeanField
from fadeout.model.meanfield.attractors import attractor
from fadeout.sampling.ffs.committor import chart, line
from fadeout.sampling.kernel.batch import Order
from fadeout.sampling.portable import coarse


class Basin:
    """The only attractor of `model`, and the Gaussian fluctuations round it."""

    def __init__(self, model: Model) -> None:
        self.model, self._field = model, MeanField(model)
        resting = [point for point in self._field.fixed_points() if not point.extinct and self._holds(point)]
        if len(resting) > 1:
            places = " and ".join(str(point.counts.round().astype(int).tolist()) for point in resting[:4])
            raise MethodError(
                f"{model.source}: forward flux sampling needs a single attractor, but the population can "
                f"linger at {places}; use --method exact or ssa"
            )
        self.centre = (
            resting[0].counts if resting and resting[0].stable else attractor(model.mean_field).counts
        )
        self._moving = moving = subspaces(model.changes)[0]
        rates = np.maximum(self._field.rates(self.centre), 0)
        jacobian = moving @ self._field.jacobian(self.centre) @ moving.T
        eigenvalues = np.linalg.eigvals(jacobian)
        jumps, identity = model.changes @ moving.T, np.eye(len(moving))
        lyapunov = np.kron(jacobian, identity) + np.kron(identity, jacobian)
        noise = jumps.T @ (rates[:, None] * jumps)
        self._covariance = np.linalg.solve(lyapunov, -noise.ravel()).reshape(noise.shape)
        self.free = _free_species(model)
        self.relaxation = float(coarse(-1 / eigenvalues.real.max(), 6))
        self.events_per_relaxation = float(coarse(rates.sum() * self.relaxation, 6))

    def _holds(self, point: FixedPoint) -> bool:
        """Whether `point` is stable, if need be because the species that would invade it can never arise."""
        absent = point.counts == 0
        rates = self._field.rates(point.counts)
        if point.stable or not absent.any() or (rates @ np.abs(self.model.changes[:, absent])).any():
            return point.stable
        changes = self.model.changes[~self.model.changes[:, absent].any(axis=1)]
        if not changes.any():
            return False
        face = np.linalg.svd(changes)[2][: np.linalg.matrix_rank(changes)]
        eigenvalues = np.linalg.eigvals(face @ self._field.jacobian(point.counts) @ face.T)
        return FixedPoint(point.counts, eigenvalues.astype(complex), extinct=False).stable

    def arrival(self) -> float:
        """When the mean field from the starting counts is within the usual fluctuations of the attractor."""
        precision = np.linalg.inv(self._covariance + np.eye(len(self._moving)))

        def far(counts: Floats) -> Floats:
            offset = (counts - self.centre) @ self._moving.T
            return np.sum(offset @ precision * offset, axis=-1) > 1.013

        if not far(self.model.start.astype(float)):
            return 0.0
        for span in (64, 1024):
            times = np.linspace(0, (span - 1) * self.relaxation, span)
            path = self._field.flow(self.model.start, times)
            if not far(path[-1]):
                return float(times[np.flatnonzero(far(path))[-1] + 1])
            if self.model.route_met(np.round(path[-1])) >= 0:
                # Only runs that the noise lifts over a threshold arrive, and they do so soon or never.
                return 16 * self.relaxation
        raise MethodError(
            f"{self.model.source}: the mean field does not lead from the starting counts to the attractor, "
            "which forward flux sampling needs; use --method exact or ssa"
        )

    def order(self, route: int) -> Order:
        """A chart of the free species if they are few, and else of two sums that stand in for them."""
        model, centre, mask = self.model, self.centre, self.model.route_masks[route]
        if len(self.free) == 1:
            return line(mask.astype(float))
        covariance = self._moving.T @ self._covariance @ self._moving
        # A chart in three dimensions is coarse, so species that die out together are better summed.
        together = len(model.routes) == 1 and mask.sum() > 1
        if len(self.free) == 2 or (len(self.free) == 3 and not together):
            axes = np.eye(len(centre))[self.free]
            # The other species follow from conserved totals, or else play no part.
            follow = np.linalg.lstsq(model.changes[:, self.free], model.changes)[0]

            def lift(sums: Floats) -> Floats:
                return centre + (sums - centre[self.free]) @ follow
        else:
            axes = self._stand_ins(mask)
            if len(axes) == 1:
                return line(axes[0])
            follow = np.linalg.lstsq(axes @ covariance @ axes.T, axes @ covariance)[0].astype(float)

            # The route's species keep their proportions, and the others take their conditional means.
            def lift(sums: Floats) -> Floats:
                shrunk = centre * sums[:, :1] / (axes[0] @ centre)
                return np.where(mask, shrunk, centre + (sums - axes @ centre) @ follow)

        # No sum is likely to stray much further, in its own deviations, than the route's species must.
        middle, spread = axes @ centre, np.sqrt(np.abs(np.diag(axes @ covariance @ axes.T)) + 0.25)
        route_spread = np.sqrt(np.abs(np.diag(covariance)) + 0.25)
        reach = spread * (2 * (centre / route_spread)[mask].max() + 4)
        # For a sum of counts, that holds on the scale of square roots.
        positive, root = (axes >= 0).all(axis=1), np.sqrt(np.maximum(middle, 0.25))
        low, high = (
            coarse(np.where(positive, np.maximum(root + step / (2 * root), 0) ** 2, middle + step), 14)
            for step in (-reach, reach)
        )
        low[(axes[:, mask] > 0).any(axis=1) & positive] = 0.0
        return chart(model, route, axes=axes, low=low, high=high, lift=lift, hurry=0.2 / self.relaxation)

    def _stand_ins(self, mask: NDArray[np.bool_]) -> Floats:
        """The reproductive value of the species `mask`, and the sum of the others that drives its growth."""
        jacobian = self._field.jacobian(self.centre)
        rates, vectors = np.linalg.eig(jacobian[np.ix_(mask, mask)].T)
        worth = np.abs(vectors[:, rates.real.argmax()])
        value = np.zeros(len(mask))
        value[mask] = np.maximum(coarse(worth / worth.max()), 1 / 16)
        drive = np.where(mask, 0.0, value @ jacobian)
        strongest = drive[np.abs(coarse(drive)).argmax()]
        if abs(strongest) * self.relaxation < 1e-6:
            return value[None]
        return np.array([value, coarse(drive / strongest)])


def _free_species(model: Model) -> list[int]:
    """Independent species that fix the odds of extinction: those of the routes, and all that act on them."""
    involved = list(dict.fromkeys(name for route in model.routes.values() for name in route))
    for name in involved:
        for reaction in model.reactions:
            if reaction.change[model.species.index(name)]:
                involved += [s for s in model.species if s in names(reaction.rate) and s not in involved]
    axes: list[int] = []
    for index in map(model.species.index, involved):
        if np.linalg.matrix_rank(model.changes[:, [*axes, index]]) > len(axes):
            axes.append(index)
    return axes


def weighted_order(model: Model, weights: Mapping[str, float]) -> dict[int, Order]:
    """The user's weighted sum of counts, for each route in which a species has a positive weight."""
    for name, weight in weights.items():
        if name not in model.species:
            raise InputError(
                f"{model.source}: order_parameter: no species '{name}'{suggest(name, model.species)}"
            )
        if not isinstance(weight, Real) or not math.isfinite(weight):
            raise InputError(f"{model.source}: order_parameter.{name}: {weight!r} is not a finite number")
    form = np.array([weights.get(name, 0.0) for name in model.species], dtype=float)
    routes = np.flatnonzero((model.route_masks & (form > 0)).any(axis=1))
    if not len(routes) or not (model.changes * form).sum(axis=1).any():
        raise InputError(
            f"{model.source}: order_parameter: the sum of counts must fall toward extinction; give a "
            "positive weight to a species that dies out"
        )
    return {int(route): line(form) for route in routes}
