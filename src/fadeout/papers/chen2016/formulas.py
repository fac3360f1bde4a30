"""The paper's closed forms. An infection takes m infected at once and has the rate lambda."""

import math


def critical_rate(m: int) -> float:
    """Eq. 2, which also gives 1 for m = 1."""
    return m**m / (m - 1) ** (m - 1)


def densities(m: int, rate: float) -> tuple[float, float]:
    """The two ends of the activation path, x- and x+: Eqs. 3 and 4, and Sec. III for m = 1."""
    if m == 1:
        return 0.0, 1 - 1 / rate
    if m == 2:
        centre, half = 0.5, math.sqrt(1 - 4 / rate) / 2
    else:
        third = math.acos(2 * critical_rate(3) / rate - 1) / 3
        centre, half = (1 + math.cos(third)) / 3, math.sin(third) / math.sqrt(3)
    return centre - half, centre + half


def action(m: int, rate: float) -> float:
    """Eq. 15 for m = 1, and Eqs. 16 and 17 otherwise."""
    if m == 1:
        return math.log(rate) + 1 / rate - 1
    low, high = (
        (math.log(rate) - m) * x + (m - 1) * x * math.log(x) - (1 - x) * math.log1p(-x)
        for x in densities(m, rate)
    )
    return high - low


def weak_action(m: int, rate: float) -> float:
    """The asymptote near the threshold as printed: Eq. 18 for m = 1, and Eq. 19 otherwise."""
    threshold = critical_rate(m)
    eta = rate - threshold
    return (eta / rate) ** 2 / 2 if m == 1 else math.sqrt(eta / (rate * threshold)) * eta / threshold
