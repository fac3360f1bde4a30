"""A probability from a count of hits, with an error that stays honest at 0 and at 1."""

import math

from fadeout.methods.sampling.portable import coarse, ln
from fadeout.passage.distribution import Estimate, Interval

# Each tail outside a 95% interval.
TAIL = 0.025
# However loose the wanted error, a probability rests on at least this many hits.
FEWEST_HITS = 25


def interval(hits: int, runs: int) -> Interval:
    """The logarithms of the exact 95% limits (Clopper and Pearson, Biometrika 26, 404, 1934)."""
    from scipy.special import betaincinv

    def lower(successes: int) -> tuple[float, float]:
        """The lower limit and its complement, each to 20 bits, which are the same on every machine."""
        if not successes:
            return 0.0, 1.0
        failures = runs - successes + 1
        low, rest = betaincinv(successes, failures, TAIL), betaincinv(failures, successes, 1 - TAIL)
        low, rest = float(coarse(low, 20)), float(coarse(rest, 20))
        return (low, 1 - low) if low < 0.5 else (1 - rest, rest)

    return ln(lower(hits)[0]), ln(lower(runs - hits)[1])


def share(hits: int, runs: int) -> Estimate:
    """Two of its errors reach both ends of its interval."""
    value, (low, high) = ln(hits / runs), interval(hits, runs)
    return Estimate(value, max(value - low, high - value) / 2 if hits else math.inf, interval=(low, high))


def runs_for_share(hits: int, runs: int, rel_error: float) -> float:
    """The runs that would give a share the relative error `rel_error`, or 0 if it has that."""
    if hits < FEWEST_HITS:
        return 1.5 * runs  # slowly, so that hopeless work is refused soon
    ratio = share(hits, runs).error / rel_error
    return float(runs * ratio * ratio) if ratio > 1 else 0.0
