"""Forward flux sampling to a given error: how much sampling to buy, and when to stop.

A small pilot round measures the variance v_k that each part k of the work adds for one unit of it, and its
cost c_k. The parts are the flux runs and the campaigns. The error is least at a given cost if each gets work
in proportion to sqrt(v_k/c_k) (Neyman allocation). Rounds in those proportions follow until the error is met.
"""

import math
from collections.abc import Callable, Mapping

from fadeout.methods.sampling import limits
from fadeout.methods.sampling.ffs.estimate import Sampled, Tally
from fadeout.methods.sampling.ffs.flux import LATE, PILOT_REPLICAS, Key, Lifetime, Round, Sampler, Starts
from fadeout.methods.sampling.ffs.rounds import AIM, MINOR_EVENTS, largest_error, sample_in_rounds
from fadeout.passage.budget import progress
from fadeout.passage.distribution import FirstPassage, Mean

MOST_REPLICAS, MOST_TRIALS = 2**17, 2**21  # in one round, and in one of its stages
FEWEST_REPLICAS = 16  # in a round that tops a sample up
# More replicas steady the error bar, so up to this many are run if they add no more than this share of cost.
STEADY_REPLICAS, STEADYING_SHARE = 1024, 0.1

# From each route's probability and its part of the mean time, the other answers that need the wanted error.
Likely = Callable[[list[Sampled], list[Sampled]], list[Sampled]]


def sample_lifetime(
    sampler: Sampler, starts: Starts, rel_error: float, likely: Likely
) -> tuple[Lifetime, dict[int, tuple[float, ...]]]:
    """The lifetime of runs from `starts`, with its time good to `rel_error`, and each route's interfaces."""
    # The pilot is left out of the result: so small a sample is far more often too low than too high.
    with progress("placing the interfaces with pilot runs"):
        pilot = latest = sampler.pilot(starts, rel_error)
    rough = sampler.lifetime(pilot.tallies)
    replicas, prices = _allocate(pilot, rough, likely(rough.odds, []), AIM * rel_error * rel_error)
    events = replicas * pilot.cost + sum(prices[key] * c.difficulty for key, c in pilot.campaigns.items())
    widest = max(prices[key] * stage.demand for key, c in pilot.campaigns.items() for stage in c.stages)
    largest = min(MOST_TRIALS / max(widest, 1.0), MOST_REPLICAS / replicas)
    tallies: dict[Key, Tally] = {}

    def take(size: float) -> float:
        nonlocal tallies, latest
        count = max(math.ceil(min(size, largest) * replicas), FEWEST_REPLICAS)
        latest = sampler.sample(
            starts, count, {key: count / replicas * p for key, p in prices.items()}, pilot
        )
        tallies = {key: tallies[key].joined(new) if tallies else new for key, new in latest.tallies.items()}
        return count / replicas

    def errors() -> tuple[float, float]:
        lifetime = sampler.lifetime(tallies)
        main = largest_error([lifetime.time, *likely(lifetime.odds, lifetime.parts)])
        return main, largest_error(lifetime.odds)

    def so_far() -> FirstPassage:
        time = sampler.lifetime(tallies).time.report()
        return FirstPassage(method="ffs", mean=Mean(time=time, routes={}, route_times={}))

    least = max((rel_error / limits.LOOSEST_ERROR) ** 2, min(2 * PILOT_REPLICAS / replicas, 1.0))
    sample_in_rounds(
        sampler.model, take, errors, rel_error=rel_error, events=events, least=least, partial=so_far
    )
    return sampler.lifetime(tallies), _interfaces(sampler, latest)


def _allocate(
    pilot: Round, lifetime: Lifetime, likely: list[Sampled], aim: float
) -> tuple[float, Mapping[Key, float]]:
    """The replicas and the prices of trials that give the relative variance `aim` at the least cost."""
    answers = [lifetime.time, *likely]
    in_time = {key: max(abs(x.elasticity(pilot.tallies[key])) for x in answers) for key in pilot.campaigns}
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
