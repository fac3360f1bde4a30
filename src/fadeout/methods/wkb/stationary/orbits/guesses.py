"""Where the two searches start: polygons for descent, and an orbit along a polygon for Newton's method."""

import numpy as np
from scipy.linalg import expm

from fadeout.methods.wkb.stationary.orbits.connection import Connection
from fadeout.methods.wkb.stationary.orbits.ends import MAX_EXTENSION
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.methods.wkb.stationary.orbits.polygon import (
    CORE,
    RESOLUTION,
    Polygon,
    axis_cores,
    distances,
    end_cores,
    measure,
)
from fadeout.model import Floats, Mask

# The vertices of a first polygon, before they are redistributed.
VERTICES = 41
# With the fraction s of a path to go, a species that moves ahead of the others has s^AHEAD of its own change
# to go, and one that moves behind them s^BEHIND.
AHEAD, BEHIND = 3.0, 0.6
# Below this damping ratio a path leaves a focus in a spiral, which is linear up to about this change in ln x.
SPIRAL_DAMPING, SPIRAL_EXTENT = 0.6, 1.5
# How many core radii round each end are left to the linear flow: usually, and by a cautious guess.
CORES, CAUTIOUS_CORES = 2, 12
# A larger momentum shows that the linear flow would be a worse guess than the core itself.
LARGE_MOMENTUM = 0.1


def first_polygons(connection: Connection) -> list[Floats]:
    """Vertices on which the species move together, or one of them ahead of or behind the others."""
    d, (first, last) = connection.d, connection.ends
    powers = [np.ones(d)]
    if d > 1:
        powers += [np.where(np.arange(d) == i, AHEAD, BEHIND) for i in range(d)]
    if d > 2:
        powers += [np.where(np.arange(d) == i, BEHIND, AHEAD) for i in range(d)]
    share = np.sin(np.linspace(0, np.pi / 2, VERTICES))[:, None] ** 2
    start, end = np.sqrt(first.x), np.sqrt(last.x)
    # A species that is absent at both ends must be present in between.
    bulge = np.where(start + end == 0, 0.5 * np.abs(start - end).max(), 0.0) * share * (1 - share)
    guesses = []
    for power in powers:
        vertices = end + (start - end) * (1 - share) ** power + bulge * power
        if not np.isfinite(measure(connection, vertices).action):
            # The densities that the model allows are most likely a convex set, so keep near a straight line.
            vertices = np.sqrt(last.x + (first.x - last.x) * (1 - share) ** power**0.1 + bulge**2 / 100)
        guesses.append(_with_spiral(connection, vertices))
    return guesses


def _with_spiral(connection: Connection, vertices: Floats) -> Floats:
    """Round a focus, replace the start of a polygon by the spiral of the linear theory."""
    focus = connection.ends[0]
    if focus.damping > SPIRAL_DAMPING or focus.vanishing.any():
        return vertices
    offsets = 2 * np.log(vertices / vertices[0] + 1e-30)
    advance = expm(focus.log_flow() * RESOLUTION / abs(focus.slowest))
    # Row k of the spiral into the offset v is powers[k] @ v.
    powers = np.eye(connection.d)[None]
    while np.abs(np.linalg.eigvals(advance)).max() > CORE / 10 and len(powers) < MAX_EXTENSION:
        powers, advance = np.vstack([powers, powers @ advance]), advance @ advance
    # Join the polygon as far out as the spiral stays moderate and within the model's range.
    for k in range(len(vertices) // 2, 0, -1):
        spiral = powers @ offsets[k]
        extent = np.abs(spiral).max(axis=1)
        if CORE < extent.max() < SPIRAL_EXTENT:
            turns = vertices[0] * np.exp(spiral[np.flatnonzero(extent > CORE)[-1] : 0 : -1] / 2)
            wound = np.vstack([vertices[0], turns, vertices[k:]])
            if np.isfinite(measure(connection, wound).action):
                return wound
    return vertices


def orbit_along(polygon: Polygon, *, cautious: bool) -> Orbit:
    """The middles of the segments with their momenta and times, less the unresolved ones at the ends.

    A polygon is least accurate near its ends, and a `cautious` guess leaves out more of them.
    """
    connection, vertices, middle, duration = (
        polygon.connection,
        polygon.vertices,
        polygon.middles,
        polygon.duration,
    )
    time, last = np.cumsum(duration) - duration / 2, connection.ends[1]
    state = np.hstack([2 * np.log(middle + 1e-30), polygon.momentum])
    floors = axis_cores(vertices.max(axis=0), polygon.action)
    resolved = middle > floors / 3
    for end in connection.ends:
        # Once a vanishing species is too rare to be resolved, its behaviour at the end is a better guess.
        times, states = time[:: end.sign], state[:: end.sign]
        for i, rate in zip(np.flatnonzero(end.vanishing), end.growth, strict=False):
            k = np.flatnonzero(resolved[:: end.sign, i]).max(initial=0)
            states[k + 1 :, i] = states[k, i] + rate * (times[k + 1 :] - times[k])
            states[k + 1 :, connection.d + i] = end.p[i]
    lost = np.logical_and.accumulate(~resolved[::-1])[::-1] & last.vanishing
    if cautious and not last.open and lost.any():
        _fit_momenta(connection, state, lost, time[-1] - time + duration[-1])

    interior = np.array([not end.vanishing.any() for end in connection.ends])
    forced = (np.abs(polygon.momentum).max(axis=1, keepdims=True) > LARGE_MOMENTUM) & interior
    radii = (CAUTIOUS_CORES if cautious else CORES) * end_cores(vertices, polygon.action)
    forced[:, 1] |= connection.face is not None
    clear = np.flatnonzero(((distances(middle, vertices[[0, -1]]) > radii) | forced).all(axis=1))
    # An open end at or near an axis is left for Newton's method to reach.
    if last.open and (rare := vertices[-1] < 5 * floors).any():
        rare = last.vanishing if last.vanishing.any() else rare
        clear = clear[(middle > 5 * floors)[clear][:, rare].any(axis=1)]
    keep = slice(clear[0], clear[-1] + 1) if len(clear) > 3 else slice(None)
    return Orbit.through(connection, time[keep], state[keep])


def _fit_momenta(connection: Connection, state: Floats, lost: Mask, remaining: Floats) -> None:
    """Fit the `lost` species' momenta to their surroundings, by one implicit Euler step back from the end."""
    rows = np.flatnonzero(lost.any(axis=1))
    (x, p), final, rate = connection.split(state[rows]), connection.ends[1].p, 1 / remaining[rows, None]
    for _ in range(20):
        h = connection.derivatives(x, p)
        slope = rate + np.abs(h.px.diagonal(axis1=1, axis2=2))
        p = np.minimum(p + lost[rows] * np.clip((h.x - rate * (p - final)) / slope, -1, 1), np.maximum(p, 0))
    state[rows, connection.d :] = p
