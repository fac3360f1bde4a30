"""Fit the window of time and its mesh to a path, while the path descends to a minimum of the action.

Before its window a path follows the mean field, and after it the population is extinct. Both are free,
so the cost of a solution does not depend on how long the whole run is.
"""

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.model import Floats
from fadeout.wkb.driven_channel import Channel
from fadeout.wkb.driven_course import NEGLIGIBLE, OTHERS
from fadeout.wkb.driven_path import POINTS, Path, descend

MAX_ELEMENTS = 4000
MAX_ROUNDS = 80

# The integrand has a logarithmic singularity where a density is zero, so the elements shrink towards it.
GRADING = 0.25 ** np.arange(10)


def first_path(channel: Channel, time: float, scale: float) -> Path:
    """The mean field, with the vanishing species fading out around `time`."""
    begin, end = max(time - 4 * scale, 0.0), min(time + 4 * scale, channel.horizon)
    edges = _mesh(channel, scale, np.array([begin, end]), scale)

    def logs(t: Floats) -> Floats:
        fade = np.logaddexp(0, (t - time) / scale) - np.logaddexp(0, (edges[0] - time) / scale)
        last = np.log(np.tanh((edges[-1] - t) / scale) / np.tanh((edges[-1] - edges[0]) / scale))
        return _mean_field(channel, t) + np.outer(last - fade, channel.vanishing)

    return Path.through(channel, scale, edges, logs)


def settle(path: Path, tolerance: float) -> tuple[Path, float]:
    """The minimum near `path`, and an estimate of the error of its action, about `tolerance` times it."""
    for _ in range(MAX_ROUNDS):
        if not np.isfinite(path.action) or len(path.edges) > MAX_ELEMENTS:
            break
        path, left = descend(path, _allowed(path, tolerance) / 20)
        allowed, roughness = _allowed(path, tolerance), path.measured.roughness
        before, after = _outside(path)
        # While the path is far from its minimum, only the worst of its faults are worth mending.
        bar = max(allowed, min(left, 1e-2 * path.action)) / 4
        marked = (roughness > max(bar / len(roughness), roughness.max() / 300)) & (roughness.sum() > bar)
        marked |= _steep(path, allowed)
        if DEBUG:
            print(
                f"n={len(roughness)} [{path.edges[0]:.1f},{path.edges[-1]:.1f}] S={path.action:.9g} left={left:.1e} rough={roughness.sum():.1e} {before:.1e} {after:.1e} m={marked.sum()}"
            )
        if marked.any():
            path = path.split(marked)
        if max(before, after) > bar:
            path = _widened(path, before > bar / 4, after > bar / 4)
        elif not marked.any() and left < allowed / 4:
            return path, left + float(roughness.sum()) + before + after
    raise ConvergenceError(
        f"{path.channel.course.model.source}: the instanton of the route '{path.channel.name}' between "
        f"t={path.edges[0]:g} and t={path.edges[-1]:g} did not converge; {OTHERS}",
        path.action,
    )


DEBUG = False


def confirm(path: Path, tolerance: float) -> tuple[Path, float]:
    """Settle, and halve every element until that no longer changes the action."""
    path, _ = settle(path, tolerance)
    while True:
        coarse = path.action
        path, error = settle(path.split(np.ones(len(path.edges) - 1)), tolerance)
        if abs(path.action - coarse) < _allowed(path, tolerance):
            return path, error + abs(path.action - coarse)


def _allowed(path: Path, tolerance: float) -> float:
    return tolerance * path.action + NEGLIGIBLE


def _mean_field(channel: Channel, time: Floats) -> Floats:
    return np.log(np.maximum(channel.course.at(time)[0][:, channel.free], NEGLIGIBLE**1.5))


def _steep(path: Path, allowed: float) -> Floats:
    """The elements in which a density that matters could fall unseen between the Gauss points."""
    highest = path.measured.x.reshape(-1, len(POINTS), path.channel.d).max(axis=1)
    return ((np.ptp(path.elements, axis=1) > 5) & (highest > allowed / 1e3)).any(axis=1)


def _outside(path: Path) -> tuple[float, float]:
    """Estimates of the action that an earlier start and a later end would save."""
    channel, at, (begin, end) = path.channel, path.measured, path.edges[[0, -1]]
    first = channel.momentum(at.p[: len(POINTS)])
    before = np.vecdot(first @ channel.course.at(begin)[1], first).max() / 2 if begin else 0.0
    if end >= channel.horizon:
        return float(before), 0.0
    # The action falls with the time of arrival at the rate H.
    near = slice(np.searchsorted(at.time, end - path.scale), np.searchsorted(at.time, end - path.scale / 100))
    energy = channel.hamiltonian(channel.density(at.x[near]), channel.momentum(at.p[near]), at.time[near])
    after = max(abs(energy[-1]) * (end - begin) / 8, (at.x[near] @ channel.vanishing).max() / 10)
    return float(before), float(after)


def _widened(path: Path, earlier: bool, later: bool) -> Path:
    channel, scale, (begin, end) = path.channel, path.scale, path.edges[[0, -1]]
    reach = (end - begin) / 2
    edges, cut, slope = path.edges, end, np.zeros(channel.d)
    if later:
        # From where the end is not yet felt, the vanishing species go on falling at the same rate.
        cut = end - reach / 4
        slope = np.minimum(np.diff(path.logs(np.array([cut - reach / 4, cut])), axis=0)[0] * 4, -2.0) / reach
        slope *= channel.vanishing
        reach_on = min(reach, reach / 4 + 12 / np.abs(slope).max())
        edges = np.append(edges[edges < cut], min(end + reach_on, channel.horizon))
    if earlier:
        edges = np.append(max(begin - reach, 0.0), edges[1:] if begin < 1e-3 * scale else edges)
    edges = _mesh(channel, scale, edges, reach / 3)

    def logs(t: Floats) -> Floats:
        inside = path.logs(np.clip(t, begin, cut)) + np.outer(np.maximum(t - cut, 0.0), slope)
        if later:
            share = np.minimum((edges[-1] - t) / (edges[-1] - cut), 1.0)
            inside += np.outer(np.log(share * (2 - share)), channel.vanishing)
        if earlier:
            inside[t <= begin] = _mean_field(channel, np.append(t[t <= begin], begin))[:-1]
        return inside

    return Path.through(channel, scale, edges, logs)


def _mesh(channel: Channel, scale: float, edges: Floats, longest: float) -> Floats:
    """Add to `edges` those that the rates and the ends need, and cut elements longer than `longest`."""
    needed = channel.course.edges
    # An edge moves on to one of the rates' own if it would leave a sliver beside it.
    nearest = _nearest(needed, edges)
    edges = np.where(np.abs(nearest - edges) < 1e-3 * np.gradient(edges).clip(max=scale), nearest, edges)
    edges = np.union1d(edges, needed[(needed > edges[0]) & (needed < edges[-1])])
    empty = edges[0] == 0 and not channel.course.start[channel.free].all()
    gaps = min(scale, (edges[-1] - edges[0]) / 3) * GRADING
    for graded in [edges[-1] - gaps, gaps][: 1 + empty]:
        edges = np.union1d(edges, graded[np.abs(_nearest(edges, graded) - graded) > gaps / 3])
    parts = np.ceil(np.diff(edges) / longest - 0.3).clip(min=1)
    marks = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(marks[-1] + 1), marks, edges)


def _nearest(known: Floats, times: Floats) -> Floats:
    return known[np.searchsorted((known[1:] + known[:-1]) / 2, times)]
