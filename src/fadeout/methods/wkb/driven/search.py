"""The least of the local minima of the action S = integral of L dt.

A path starts at each likely time of `mean_path`. If a route names several species, further paths start in
which one of them dies out first, as when patches do so one at a time. All are minimised roughly, and only
those that may still be the least go on to the next accuracy.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.methods.wkb.driven.arrival import minimise
from fadeout.methods.wkb.driven.descent import descend
from fadeout.methods.wkb.driven.guesses import first_crossing, first_path
from fadeout.methods.wkb.driven.lagrangian import Lagrangian
from fadeout.methods.wkb.driven.mean_path import NEGLIGIBLE
from fadeout.methods.wkb.driven.path import Path
from fadeout.methods.wkb.driven.window import MAX_ROUNDS, allowed_error, early_extinction
from fadeout.passage.budget import progress

# The relative accuracy of the action in each early stage, and the fraction by which a path may exceed the
# least and still be kept.
STAGES = (1e-2, 0.15), (3e-4, 5e-3)
# Where species die out one after the other, the path passes fixed points in between and slows down near each.
# It starts this many times slower than the others, since in a short window it would merge with them.
SLOW = 16


def least_path(lagrangians: list[Lagrangian], rtol: float) -> tuple[Path, float] | None:
    """The path of least action into any of the regions, with its error. `None` if none can be reached."""
    with progress("drawing first paths"):
        paths, accuracy = [path for lagrangian in lagrangians for path in _starts(lagrangian)], 1.0
    for tolerance, margin in *(stage for stage in STAGES if stage[0] > rtol), (rtol, 0.0):
        paths, accuracy = _minimised(paths, accuracy, tolerance), tolerance
        paths = [path for path in paths if path.action <= paths[0].action + margin * abs(paths[0].action)]
    with progress("checking the least action on a finer mesh"):
        return _confirm(paths[0], rtol) if paths else None


def _starts(lagrangian: Lagrangian) -> Iterator[Path]:
    """A path at each likely time, and at the likeliest one for each species that could die out first."""
    region = lagrangian.region
    draw = first_crossing if region.threshold else first_path
    times = lagrangian.mean.likely_times(region, lagrangian.horizon)
    yield from filter(None, (draw(lagrangian, time, scale) for time, scale in times))
    time, scale = times[0]
    for early in lagrangian.first_to_vanish():
        # There need be no minimum of this kind, so such a path may fail to converge.
        with suppress(ConvergenceError):
            if start := draw(lagrangian, time, min(SLOW * scale, lagrangian.horizon / 4), early):
                yield minimise(start, STAGES[0][0])[0]


def _minimised(starts: list[Path], accuracy: float, tolerance: float) -> list[Path]:
    """Minimise paths whose actions are known to that `accuracy`. Returns the distinct ones, least first."""
    paths, failures = [], []
    with progress(f"minimising the action to a relative error of {tolerance:g}", total=len(starts)) as stage:
        for start in starts:
            try:
                path, error = minimise(start, tolerance)
                if error < math.inf:
                    paths.append(path)
            except ConvergenceError as failure:
                failures.append(failure)
            stage.update()
    paths.sort(key=lambda path: path.action)
    least = max(paths[0].action, NEGLIGIBLE) if paths else math.inf
    for failed in failures:
        # A descent that stalled well above the least would not have gone below it.
        if not (isinstance(failed.partial, float) and least * (1 + accuracy) < failed.partial < math.inf):
            raise failed
    kept: list[Path] = []
    for path in paths:
        if not any(path.resembles(other) for other in kept):
            kept.append(path)
    return kept


def _confirm(path: Path, tolerance: float) -> tuple[Path, float]:
    """Halve every element of a converged path until that no longer changes the action."""
    while True:
        coarse = path.action
        path, error = minimise(path.split(np.ones(len(path.edges) - 1)), tolerance)
        if abs(path.action - coarse) < (allowed := allowed_error(path, tolerance)):
            polished = _polish(path, allowed)
            error += early_extinction(polished, allowed)
            # A slope too small to measure can still lower the action by about the tolerance.
            return polished, error + abs(path.action - coarse) + path.action - polished.action + 2 * allowed


def _polish(path: Path, allowed: float) -> Path:
    """Descend far below the `allowed` error, for as long as that gains a noticeable part of it.

    The momenta converge only as the square root of the action. And in a nearly degenerate minimum, as where a
    path stays near a saddle of the mean field, Newton's step predicts far less than many steps gain.
    """
    for _ in range(MAX_ROUNDS):
        before, path = path.action, descend(path, allowed * 1e-5, steps=2)[0]
        if before - path.action < allowed / 100:
            break
    return path
