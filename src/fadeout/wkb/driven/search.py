"""The least of the local minima of the action S = integral of L dt.

A path starts at each time at which the population is fragile. All are minimised roughly, and only those that
may still be the least go on to the next accuracy.
"""

import math
from collections.abc import Callable

from fadeout.errors import ConvergenceError
from fadeout.wkb.driven.guesses import first_crossing, first_path
from fadeout.wkb.driven.lagrangian import Lagrangian
from fadeout.wkb.driven.linear_noise import NEGLIGIBLE
from fadeout.wkb.driven.path import Path
from fadeout.wkb.driven.window import confirm, minimise

# The relative accuracy of the action in each early stage, and how far above the least a path may go on.
STAGES = (1e-2, 0.15), (3e-4, 5e-3)


def least_path(
    lagrangians: list[Lagrangian], rtol: float, tick: Callable[[], object]
) -> tuple[Path, float] | None:
    """The cheapest path into any of the regions, with the error of its action. `None` if all are shut."""
    starts = [
        (first_crossing if lagrangian.region.threshold else first_path)(lagrangian, time, scale)
        for lagrangian in lagrangians
        for time, scale in lagrangian.mean.fragile_times(lagrangian.region, lagrangian.horizon)
    ]
    paths, doubt = [path for path in starts if path], 1.0
    for tolerance, margin in *(stage for stage in STAGES if stage[0] > rtol), (rtol, 0.0):
        paths, doubt = _compete(paths, doubt, tolerance, tick), tolerance
        paths = [path for path in paths if path.action <= paths[0].action + margin * abs(paths[0].action)]
    return confirm(paths[0], rtol) if paths else None


def _compete(starts: list[Path], doubt: float, tolerance: float, tick: Callable[[], object]) -> list[Path]:
    """Minimise paths whose actions are known to within `doubt`, and return the distinct ones, best first."""
    paths, failures = [], []
    for start in starts:
        try:
            path, error = minimise(start, tolerance)
            if error < math.inf:
                paths.append(path)
        except ConvergenceError as failure:
            failures.append(failure)
        tick()
    paths.sort(key=lambda path: path.action)
    least = max(paths[0].action, NEGLIGIBLE) if paths else math.inf
    for failed in failures:
        # A descent that stalled well above the least was not on its way to beating it.
        if not (isinstance(failed.partial, float) and least * (1 + doubt) < failed.partial < math.inf):
            raise failed
    kept: list[Path] = []
    for path in paths:
        if not any(path.resembles(other) for other in kept):
            kept.append(path)
    return kept
