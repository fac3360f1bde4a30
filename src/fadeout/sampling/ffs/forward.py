"""Forward flux sampling of the mean time to extinction: how much sampling to buy, and when to stop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import localcontext

from fadeout.errors import ConvergenceError, MethodError
from fadeout.io.progress import progress
from fadeout.model import Model
from fadeout.results import Extinction, Route
from fadeout.sampling import limits
from fadeout.sampling.ffs.estimate import LATE, Estimate, Key, Tally, estimates
from fadeout.sampling.ffs.flux import OTHERS, Round, Sampler
from fadeout.sampling.ffs.stages import MAX_STAGES
from fadeout.sampling.portable import WIDE_RANGE, ln

# Past these errors the scatter between replicas rests on too few of them to be believed.
LOOSEST_ERROR, UNRESOLVED = 0.25, 0.5
MOST_REPLICAS, MOST_TRIALS = 2**17, 2**21  # in one round, and in one of its stages
# A route that hardly affects the mean time is refined within this many events, or the cost of the rest.
MINOR_ROUTE_EVENTS = 4e9
# Sampling gives up once it has cost this many times what the pilot foretold.
PATIENCE = 50


@dataclass(frozen=True, kw_only=True)
class FluxExtinction(Extinction):
    """Adds each route's `interfaces`, as values of its order parameter, and the `events` simulated."""

    interfaces: Mapping[str, tuple[float, ...]]
    events: int


def forward_flux(
    model: Model,
    *,
    rel_error: float = 0.05,
    seed: int,
    threads: int = 1,
    order_parameter: Mapping[str, float] | None = None,
) -> FluxExtinction:
    """The mean time to extinction from the starting counts, and the odds of each route, however rare.

    Sampling goes on until the time's relative standard error is at most `rel_error`, and at most 0.25. Each
    route has its own interfaces and its own error, which is inf if the route could not be resolved.

    `order_parameter` is a weighted sum of counts that falls toward extinction, such as `{"E": 1, "I": 1.5}`.
    It replaces the automatic one for each route in which a species has a positive weight. The result does
    not depend on `threads`.
    """
    rel_error = min(limits.relative_error(rel_error), LOOSEST_ERROR)
    seed, threads = limits.seed_and_threads(seed, threads)
    model.require_constant_rates("forward flux sampling")
    limits.require_alive(model)
    with localcontext(WIDE_RANGE), progress("forward flux sampling", unit="event") as bar:
        bar.unit_scale = True
        sampler = Sampler(model, order_parameter, seed, threads, bar)
        # The pilot is left out of the result: so small a sample is far more often too low than too high.
        pilot = sampler.sample(sampler.pilot_replicas, {})
        aim = 0.9 * rel_error * rel_error
        replicas, prices = _allocate(pilot, model, aim, fewest=2 * sampler.pilot_replicas)
        cost = replicas * pilot.cost + sum(prices[key] * c.difficulty for key, c in pilot.campaigns.items())
        widest = max(prices[key] * stage.demand for key, c in pilot.campaigns.items() for stage in c.stages)
        largest = min(MOST_TRIALS / max(widest, 1.0), MOST_REPLICAS / replicas)

        tallies: dict[Key, Tally] = {}
        bought, wanted = 0.0, 1.0
        while True:
            if wanted * cost > limits.MAX_EVENTS:
                raise MethodError(
                    f"{model.source}: forward flux sampling would take about {wanted * cost:.0e} events, and "
                    f"the limit is {limits.MAX_EVENTS:.0e}; raise --rel-error, or {OTHERS}"
                )
            bar.total = sampler.events + (wanted - bought) * cost
            count = max(math.ceil(min(wanted - bought, largest) * replicas), 16)
            latest = sampler.sample(count, {key: count / replicas * p for key, p in prices.items()}, pilot)
            tallies = {
                key: tallies[key].joined(new) if tallies else new for key, new in latest.tallies.items()
            }
            bought += count / replicas
            if bought < 0.999 * wanted:
                continue
            time, *routes = _estimates(model, tallies)
            error = time.error
            if bought < PATIENCE and bought * cost < max(MINOR_ROUTE_EVENTS, 1.5 * cost):
                error = max(error, *(route.error / 2 for route in routes if route.value))
            if error <= rel_error:
                return _result(sampler, latest, time, routes)
            if bought >= PATIENCE:
                raise ConvergenceError(
                    f"{model.source}: forward flux sampling is stuck at an error of {time.error:.2g}, "
                    f"since a few trials carry the estimate; try another order parameter, or {OTHERS}",
                    partial=_result(sampler, latest, time, routes),
                )
            wanted = bought * min(max(error * error / aim, 1.15), 3.0)


def _estimates(model: Model, tallies: Mapping[Key, Tally]) -> list[Estimate]:
    if not any(tally.total for (kind, _), tally in tallies.items() if kind == LATE):
        raise MethodError(
            f"{model.source}: no trial reached extinction. It is unreachable, or past the limit of "
            f"{MAX_STAGES:,} interfaces, or hinges on a single step too rare to sample; {OTHERS}"
        )
    return estimates(tallies, len(model.routes))


def _allocate(pilot: Round, model: Model, aim: float, fewest: int) -> tuple[float, dict[Key, float]]:
    """The replicas and the prices of trials that give the relative variance `aim` at the least cost."""
    time, *odds = _estimates(model, pilot.tallies)
    trials = sum(abs(time.sensitivity[key]) * c.difficulty for key, c in pilot.campaigns.items())
    flux = math.sqrt(pilot.variance * pilot.cost)
    price = (trials + flux) / aim
    # More replicas steady the error bar, and are worth a tenth of the cost for that alone.
    replicas = max(price * flux / pilot.cost, min(0.1 * trials * price / pilot.cost, 1024), fewest)
    prices = {}
    for key, campaign in pilot.campaigns.items():
        weight = max(abs(route.sensitivity[key]) for route in odds)
        affordable = max(MINOR_ROUTE_EVENTS / 2, trials * price) / max(campaign.difficulty, 1.0)
        for_route = min(weight * weight * campaign.difficulty / aim, affordable)
        prices[key] = max(abs(time.sensitivity[key]) * price, for_route)
    return replicas, prices


def _result(sampler: Sampler, latest: Round, time: Estimate, routes: list[Estimate]) -> FluxExtinction:
    names = list(sampler.model.routes)
    return FluxExtinction(
        method="ffs",
        ln_mean_time=ln(time.value),
        ln_mean_time_se=time.error,
        routes={
            name: Route(
                ln_probability=ln(route.value),
                ln_probability_se=route.error if route.error < UNRESOLVED else math.inf,
            )
            for name, route in zip(names, routes, strict=True)
        },
        interfaces={
            names[course.route]: (
                course.first,
                *(stage.target for stage in latest.campaigns[LATE, course.route].stages[:-1]),
            )
            for course in sampler.courses
        },
        events=sampler.events,
    )
