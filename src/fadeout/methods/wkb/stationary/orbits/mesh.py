"""Fit the mesh in time to an orbit: long enough to reach both ends, and with the error equidistributed.

The load of an interval is the number of intervals into which it should be divided.
"""

import numpy as np

from fadeout.methods.wkb.stationary.orbits.collocation import equidistribute, slopes
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.model import Floats

# The change in direction, log speed or momentum that one interval of a coarse mesh may span.
RESOLUTION = 0.4
# Collocation barely damps fast modes on long steps. So a step spans at most about this many of their decay
# times, as far as the given number of nodes allows.
STIFF_STEP, STIFF_NODES = 20, 50
# A mesh is kept while its loads lie in this range and their mean is not below the last value.
LEAST_LOAD, MOST_LOAD, MEAN_LOAD = 0.05, 2.0, 0.6
# One interval is cut into at most this many, since a greater load comes from a kink in a guess.
MOST_PARTS = 20.0


def fit(orbit: Orbit) -> Orbit:
    """Cut or extend the tails, and redistribute the nodes. Returns `orbit` itself if it needs neither."""
    connection = orbit.connection
    for end in connection.ends:
        time, state = orbit.time[:: end.sign], orbit.state[:: end.sign]
        distance = end.distance(state)
        if end.radius / 10 < distance[-1] < 4 * end.radius:
            continue
        if distance[-1] > end.radius:
            delay, more = end.onward(state[-1], distance[-1])
            time, state = np.append(time, time[-1] + end.sign * delay), np.vstack([state, more])
            distance = end.distance(state)
        keep = max(np.flatnonzero(distance > end.radius).max(initial=0) + 2, 4)
        orbit = Orbit.through(connection, time[:keep][:: end.sign], state[:keep][:: end.sign])
    load = _load(orbit)
    if np.isfinite(load).all() and (
        load.max() > MOST_LOAD or load.mean() < MEAN_LOAD or load.min() < LEAST_LOAD
    ):
        orbit = orbit.on(equidistribute(orbit.time, np.minimum(load, MOST_PARTS)))
    return orbit


def halved(orbit: Orbit) -> Orbit:
    return orbit.on(orbit.samples[0])


def _load(orbit: Orbit) -> Floats:
    d, h = orbit.connection.d, np.diff(orbit.time)
    x, _ = orbit.connection.split(orbit.state)
    velocity = slopes(orbit.time, orbit.state)
    curvature = np.linalg.norm(np.diff(velocity, axis=0) * h[:, None], axis=1)
    # The velocity of sqrt(x), in which the noise is alike everywhere.
    scaled = velocity[:, :d] * np.sqrt(x)
    speed = np.linalg.norm(scaled, axis=1)
    turn = 2 * np.linalg.norm(np.diff(scaled, axis=0), axis=1) / (speed[1:] + speed[:-1] + 1e-300)
    momentum = np.square(np.diff(orbit.state[:, d:], axis=0)).sum(axis=1)
    fastest = max(end.fastest for end in orbit.connection.ends)
    stiff = h * min(fastest / STIFF_STEP, STIFF_NODES / h.sum())
    load = np.sqrt(2 * turn**2 + momentum + curvature + stiff**2) / RESOLUTION
    # Neighbours share their density of nodes, which keeps the mesh smooth at inflections.
    padded = (load / h)[np.arange(-1, len(h) + 1).clip(0, len(h) - 1)]
    return np.maximum(load, h * np.sqrt(padded[:-2] * padded[2:]))
