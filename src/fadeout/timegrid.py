"""The times at which a survival curve is given, alike for every method."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A curve that chooses its own range looks at the times by which these shares of the ending runs have ended.
SHOWN = (0.05, 0.99)
# For exponential times the last of those is 90 times the first. Beyond this ratio, even steps hide the start.
WIDEST_EVEN_RATIO = 1000.0


def even_times(until: float, points: int) -> tuple[Floats, Floats]:
    """Times from 0 to `until`, both included, and their logarithms. A single point is at `until`."""
    times = np.linspace(0.0, until, points) if points > 1 else np.array([float(until)])
    with np.errstate(divide="ignore"):
        return times, np.log(times)


def automatic_times(ln_shown: Sequence[float], points: int) -> Floats:
    """The logarithms of times that show a whole distribution, from those of its quantiles `SHOWN`.

    They are evenly spaced from 0, or evenly in the logarithm if the time scales are far apart.
    """
    first, last = ln_shown
    if points > 1 and last - first > math.log(WIDEST_EVEN_RATIO):
        return np.linspace(first - 1, last, points)
    return even_times(1.0, points)[1] + last
