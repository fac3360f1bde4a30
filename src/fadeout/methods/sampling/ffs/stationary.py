"""Forward flux sampling to a given error: how much sampling to buy, and when to stop.

A small pilot round measures the variance v_k that each part k of the work adds for one unit of it, and its
cost c_k. The parts are the flux runs and the campaigns. The error is least at a given cost if each gets work
in proportion to sqrt(v_k/c_k) (Neyman allocation). Rounds in those proportions follow until the error is met.
"""

import math
from collections.abc import Mapping

from fadeout.errors import ConvergenceError, MethodError
from fadeout.questions.extinction import Extinction
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.ffs.estimate import Tally
from fadeout.methods.sampling.ffs.flux import LATE, PILOT_REPLICAS, Key, Lifetime, Round, Sampler, Starts
from fadeout.methods.sampling.portable import ln

MOST_REPLICAS, MOST_TRIALS = 2**17, 2**21  # in one round, and in one of its stages
FEWEST_REPLICAS = 16  # in a round that tops a sample up
# More replicas steady the error bar, and up to this many are worth this share of the cost for that alone.
STEADY_REPLICAS, STEADYING_SHARE = 1024, 0.1
# A route that hardly affects the mean time is refined within this many events, or the cost of the rest. Its
# error may be this many times the wanted one.
MINOR_EVENTS, MINOR_SLACK = 4e9, 2
# Sampling aims at this share of the wanted variance, so that one round is usually enough.
AIM = 0.9
# A sample that falls short grows by a factor in this range: the error that asks for it is itself noisy.
LEAST_GROWTH, MOST_GROWTH = 1.15, 3.0
# Sampling gives up once it has cost this many times what the pilot foretold.
PATIENCE = 50


def sample_lifetime(
    sampler: Sampler, starts: Starts, rel_error: float
) -> tuple[Lifetime, dict[int, tuple[float, ...]]]:
    """The lifetime of runs from `starts`, with its time good to `rel_error`, and each route's interfaces."""
    model = sampler.model
    # The pilot is left out of the result: so small a sample is far more often too low than too high.
    pilot = sampler.pilot(starts, rel_error)
    aim = AIM * rel_error * rel_error
    replicas, prices = _allocate(pilot, sampler.lifetime(pilot.tallies), aim)
    cost = replicas * pilot.cost + sum(prices[key] * c.difficulty for key, c in pilot.campaigns.items())
    widest = max(prices[key] * stage.demand for key, c in pilot.campaigns.items() for stage in c.stages)
    largest = min(MOST_TRIALS / max(widest, 1.0), MOST_REPLICAS / replicas)

    # `bought` and `wanted` are in units of the sample that the pilot foretold.
    tallies: dict[Key, Tally] = {}
    bought, wanted = 0.0, 1.0
    while True:
        require_affordable(model.source, wanted * cost)
        sampler.bar.total = sampler.bar.n + (wanted - bought) * cost
        count = max(math.ceil(min(wanted - bought, largest) * replicas), FEWEST_REPLICAS)
        latest = sampler.sample(
            starts, count, {key: count / replicas * p for key, p in prices.items()}, pilot
        )
        tallies = {key: tallies[key].joined(new) if tallies else new for key, new in latest.tallies.items()}
        bought += count / replicas
        if bought < wanted and not math.isclose(bought, wanted, rel_tol=1e-3):
            continue
        lifetime = sampler.lifetime(tallies)
        so_far = Extinction(
            method="ffs", routes={}, ln_mean_time=ln(lifetime.time.value), ln_mean_time_se=lifetime.time.error
        )
        minor = max(route.error for route in lifetime.odds if route.value)
        if not (
            wanted := next_size(model.source, lifetime.time.error, minor, rel_error, bought, cost, so_far)
        ):
            return lifetime, _interfaces(sampler, latest)


def next_size(
    source: str,
    error: float,
    minor: float,
    rel_error: float,
    bought: float,
    cost: float,
    partial: object = None,
) -> float:
    """The size that a sample should grow to, or 0 if it is good enough. A unit of size costs `cost` events.

    The main answer has the relative `error`, and the worst of the lesser ones the error `minor`.
    """
    if bought >= PATIENCE and error > rel_error:
        raise ConvergenceError(
            f"{source}: forward flux sampling is stuck at an error of {error:.2g}, since a few trials carry "
            "the estimate; try another order parameter",
            partial=partial,
        )
    if bought < PATIENCE and bought * cost < max(MINOR_EVENTS, 1.5 * cost):
        error = max(error, minor / MINOR_SLACK)
    if error <= rel_error:
        return 0.0
    return bought * min(max(error * error / (AIM * rel_error * rel_error), LEAST_GROWTH), MOST_GROWTH)


def require_affordable(source: str, events: float) -> None:
    if events > limits.MAX_EVENTS:
        raise MethodError(
            f"{source}: forward flux sampling would take about {events:.0e} events, and the limit is "
            f"{limits.MAX_EVENTS:.0e}; raise --rel-error"
        )


def _allocate(pilot: Round, lifetime: Lifetime, aim: float) -> tuple[float, Mapping[Key, float]]:
    """The replicas and the prices of trials that give the relative variance `aim` at the least cost."""
    in_time = {key: abs(lifetime.time.elasticity(pilot.tallies[key])) for key in pilot.campaigns}
    trials = sum(in_time[key] * campaign.difficulty for key, campaign in pilot.campaigns.items())
    flux = math.sqrt(pilot.variance * pilot.cost)
    price = (trials + flux) / aim
    steadying = min(STEADYING_SHARE * trials * price / pilot.cost, STEADY_REPLICAS)
    prices = {}
    for key, campaign in pilot.campaigns.items():
        in_odds = max(abs(route.elasticity(pilot.tallies[key])) for route in lifetime.odds)
        affordable = max(MINOR_EVENTS / 2, trials * price) / max(campaign.difficulty, 1.0)
        prices[key] = max(
            in_time[key] * price, min(in_odds * in_odds * campaign.difficulty / aim, affordable)
        )
    return max(price * flux / pilot.cost, steadying, 2 * PILOT_REPLICAS), prices


def _interfaces(sampler: Sampler, latest: Round) -> dict[int, tuple[float, ...]]:
    return {
        way.route: (way.first, *(stage.target for stage in latest.campaigns[LATE, way.route].stages[:-1]))
        for way in sampler.approaches
    }
