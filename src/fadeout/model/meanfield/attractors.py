"""The long-lived states of a population, and which of them is the attractor."""

import numpy as np

from fadeout.errors import InputError, MethodError
from fadeout.model.meanfield.cycles import SEASONS, Cycle, forced_cycle, limit_cycle
from fadeout.model.meanfield.equations import FixedPoint, MeanField
from fadeout.model.meanfield.fate import fate
from fadeout.model.network import Floats
from fadeout.model.reachability import Reach


def living(field: MeanField, time: float = 0.0) -> list[FixedPoint]:
    """The fixed points that meet no route, except those that the starting counts provably cannot reach."""
    reach = Reach(field.model, field.model.rounded_start())
    return [point for point in field.fixed_points(time) if not point.extinct and reach.allows(point.counts)]


def long_lived(field: MeanField, time: float = 0.0) -> list[FixedPoint]:
    """Those of the `living` fixed points near which a run may stay for long."""
    return [point for point in living(field, time) if field.holds(point, time)]


def attractor(field: MeanField, time: float = 0.0) -> FixedPoint:
    """The stable fixed point that meets no route, and about which the population fluctuates.

    Of several, it is the one that the starting counts flow to, or else the one nearest to where they end.
    Raises `MethodError`, which says what the mean field does instead, if there is none.
    """
    model, given = field.model, field.model.given_start()
    points = [point for point in field.fixed_points(time) if point.stable and not point.extinct]
    # An empty population is stable too, and need not meet a route that lies upward.
    points = [point for point in points if point.counts.any() or not np.isnan(given).any()]
    if len(points) == 1:
        return points[0]
    if not points:
        instead = f": {fate(field, typical_start(field, time), time)}"
        advice = ". Give a starting count for each species" * bool(np.isnan(given).any())
        raise MethodError(
            f"{model.source}: no attractor, or stable fixed point short of extinction{instead}{advice}"
        )
    if np.isnan(given).any():
        choices = " and ".join(str(point.counts.round().astype(int).tolist()) for point in points[:4])
        raise InputError(
            f"{model.source}: species: there are several attractors, {choices}; give starting counts"
        )
    end = fate(field, given, time).path[-1]
    return min(points, key=lambda point: float(np.linalg.norm(point.counts - end)))


def cycle_of(field: MeanField, period: float | None) -> Cycle | None:
    """The cycle that the starting counts lead to, at its phase for t = 0.

    Rates with a `period` force one, or else `MethodError` says what the mean field does instead. Constant
    rates may have a limit cycle. Other rates have none.
    """
    if period is None:
        flow = None if field.model.time_dependent else fate(field, typical_start(field))
        return limit_cycle(field, flow) if flow and flow.kind == "cycle" else None
    # The fixed points of the seasons lie round the cycle, though a bad season may have none.
    seasons = (period * k / SEASONS for k in range(SEASONS) if np.isnan(field.model.given_start()).any())
    starts = [typical_start(field, time) for time in seasons if living(field, time)]
    return forced_cycle(field, period, np.mean(starts or [typical_start(field)], axis=0))


def typical_start(field: MeanField, time: float = 0.0) -> Floats:
    """The starting counts, with those that say `attractor` taken from the largest fixed point."""
    points = [point.counts for point in field.fixed_points(time) if not point.extinct]
    largest = max(points, key=lambda counts: (np.count_nonzero(counts), counts.sum()), default=0.0)
    given = field.model.given_start()
    return np.where(np.isnan(given), np.where(largest > 0, largest, field.unit), given)


def outside_basin(field: MeanField, point: FixedPoint) -> str | None:
    """Why runs from the starting counts may seldom reach the attractor `point`, or else None."""
    model, given = field.model, field.model.given_start()
    if np.isnan(given).all():
        return None
    flow = fate(field, np.where(np.isnan(given), point.counts, given))
    if flow.point is None or not np.allclose(flow.point.counts, point.counts):
        return f"from the starting counts {flow}{' elsewhere' * (flow.point is not None)}"
    # Where even the attractor has less than one individual, the size is only a unit, so nothing is rounded.
    met = model.route_met(flow.path.round())
    if met[0] < 0 and met[-1] < 0 and (met >= 0).any():
        name = list(model.routes)[met[met >= 0][0]]
        return f"on its way from the starting counts the mean field passes within one individual of '{name}'"
    return None
