"""Optimal paths on a fixed number of points, so that a table does not depend on the solver's mesh."""

import numpy as np
from scipy.interpolate import CubicSpline

from fadeout.methods.wkb.stationary.results import Instanton
from fadeout.model import Floats


def along(leg: Instanton, points: int) -> tuple[Floats, Floats, Floats]:
    """Time, density and momentum at `points` equal steps of arc length in phase space."""
    # A species that was left out has no density.
    known = np.nan_to_num(leg.density)
    spline = CubicSpline(leg.time, np.hstack([known, leg.momentum]))
    fine = np.interp(np.arange(0, len(leg.time) - 0.95, 0.1), np.arange(len(leg.time)), leg.time)
    # Densities and momenta each count by their own range, which may differ a hundredfold.
    ranges = [np.ptp(part, axis=0).max() + 1e-9 for part in (known, leg.momentum)]
    steps = np.diff(spline(fine), axis=0) / np.repeat(ranges, leg.density.shape[1])
    length = np.cumsum(np.linalg.norm(steps, axis=1))
    time = np.interp(np.linspace(0, length[-1], points), np.append(0, length), fine)
    density, momentum = np.hsplit(spline(time), 2)
    return time, np.where(np.isnan(leg.density[0]), np.nan, density), momentum
