"""Reach the orbits of a stiff model from those of a like model with a single time scale.

Where time scales are far apart the action is a narrow ravine, in which a polygon makes little headway.
Newton's method does not mind, if it starts close. The Hamiltonian H(s_1 x_1, ..., s_d x_d, p) has the same
fixed points as H, at x/s, but species i moves s_i times faster. The factors are first chosen to make turnover
rates equal, and then taken to 1 in steps, with the orbit of each step as the guess for the next.
"""

from collections.abc import Iterator

import numpy as np

from fadeout.methods.wkb.stationary.orbits.connection import Connection
from fadeout.methods.wkb.stationary.orbits.curvature import minima
from fadeout.methods.wkb.stationary.orbits.descent import descend
from fadeout.methods.wkb.stationary.orbits.guesses import orbit_along
from fadeout.methods.wkb.stationary.orbits.newton import converge
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.model import Floats

# Polygons cope with turnover rates up to this factor apart.
STIFF = 30.0
# The change in the logarithm of that factor in one step: at first, at most, and where the orbit counts as
# lost.
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.7, 2.0, 0.03


def balanced(connection: Connection) -> Iterator[Connection]:
    """The connection with equal turnover rates, and then ever more like itself. None if it is not stiff.

    Speeding a species up also makes it cheaper to lose, so the first may have only a chain through that loss.
    """
    rates = connection.turnover
    if rates.min() > 0 and rates.max() > STIFF * rates.min():
        logs = np.log(rates).mean() - np.log(rates)
        while np.ptp(logs) > FIRST_STEP:
            yield connection.with_speeds(np.exp(logs))
            logs = logs / 2


def restore(orbit: Orbit, connection: Connection) -> Orbit | None:
    """Continue a minimum of the action from a `balanced` connection to `connection`. `None` if it is lost."""
    logs: Floats = np.log(orbit.connection.speeds)
    left = spread = float(np.ptp(logs))
    step = FIRST_STEP
    while left > 0:
        if step < SHORTEST_STEP:
            return None
        remaining = max(left - step, 0.0)
        trial = connection.with_speeds(np.exp(logs * remaining / spread)) if remaining else connection
        guess = orbit.retimed(trial).moved(trial)
        found = converge(guess, wary=True)
        if not found and left - remaining <= FIRST_STEP / 2:
            # The branch may have a fold, past which descent finds the orbit that takes over.
            found = _descended(guess)
        # Round a focus a step can slip on to the branch of saddles, which is far harder to continue.
        found = min(minima(found), key=Orbit.measure, default=None) if found else None
        if found:
            orbit, left, step = found, remaining, min(1.5 * step, LONGEST_STEP)
        else:
            step = min(step, left) / 3
    return orbit


def _descended(guess: Orbit) -> Orbit | None:
    connection = guess.connection
    polygon = descend(
        connection, connection.vertices(connection.split(guess.state)[0]), np.inf, lambda *_: False
    )
    return converge(orbit_along(polygon, cautious=False)) if polygon else None
