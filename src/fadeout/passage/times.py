"""The times at which a survival curve is given, alike for every method."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MAX_POINTS = 1_000_000
# With no last time given, a curve's range comes from these quantiles of the runs that ever end, and stops at
# the last. If the second quantile is below CROWDED times the last, the times are spaced in the logarithm.
SHOWN, CROWDED = (0.01, 0.25, 0.99), 0.01


def even_times(until: float, points: int) -> tuple[Floats, Floats]:
    """Times from 0 to `until`, both included, and their logarithms. A single point is at `until`."""
    times = np.linspace(0.0, until, points) if points > 1 else np.array([float(until)])
    with np.errstate(divide="ignore"):
        return times, np.log(times)


def automatic_times(ln_shown: Sequence[float], points: int) -> Floats:
    """The logarithms of times that show a whole distribution, from those of its quantiles `SHOWN`.

    They are evenly spaced from 0, or evenly in the logarithm if the time scales are far apart.
    """
    first, early, last = ln_shown
    if points > 1 and early < last + math.log(CROWDED):
        return np.linspace(first, last, points)
    return even_times(1.0, points)[1] + last
