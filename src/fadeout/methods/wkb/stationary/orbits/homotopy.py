"""Find the orbits of a stiff model by continuation from a model with a single time scale.

Where time scales are far apart the action has a narrow valley, along which a polygon descends very slowly.
Newton's method is not slowed, but needs a close guess. The Hamiltonian H(s_1 x_1, ..., s_d x_d, p) has the
same fixed points as H, at x/s, but species i moves s_i times faster. The factors are first chosen to make the
turnover rates equal, and then taken to 1 in steps.
"""

from collections.abc import Iterator

import numpy as np

from fadeout.methods.wkb.stationary.continuation import continued
from fadeout.methods.wkb.stationary.orbits.connection import Connection
from fadeout.methods.wkb.stationary.orbits.curvature import minima
from fadeout.methods.wkb.stationary.orbits.descent import descend
from fadeout.methods.wkb.stationary.orbits.guesses import orbit_along
from fadeout.methods.wkb.stationary.orbits.newton import converge
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.model import Floats

# Descent of a polygon converges if the turnover rates are within this factor of each other.
STIFF = 30.0
# The change in the logarithm of that factor in one step of the continuation: at first, and at most.
FIRST_STEP, LONGEST_STEP = 0.7, 2.0


def balanced(connection: Connection) -> Iterator[Connection]:
    """The connection with equal turnover rates, and then with less equal ones. None unless it is stiff.

    A faster species is also lost with less action. So in the first, the least path may pass another fixed
    point, where that species is absent, and there is then no direct orbit to continue.
    """
    rates = connection.turnover
    if rates.min() > 0 and rates.max() > STIFF * rates.min():
        logs = np.log(rates).mean() - np.log(rates)
        while np.ptp(logs) > FIRST_STEP:
            yield connection.with_speeds(np.exp(logs))
            logs = logs / 2


def restore(orbit: Orbit, connection: Connection) -> Orbit | None:
    """Continue a minimum of the action from a `balanced` connection to `connection`. `None` if that fails."""
    logs: Floats = np.log(orbit.connection.speeds)
    spread = float(np.ptp(logs))

    def solve(last: Orbit, remaining: float, step: float) -> Orbit | None:
        trial = connection.with_speeds(np.exp(logs * remaining / spread)) if remaining else connection
        guess = last.retimed(trial).moved(trial)
        found = converge(guess, stay_near=True)
        if not found and step <= FIRST_STEP / 2:
            # The branch may end in a fold, past which descent finds the minimum on another branch.
            found = _descended(guess)
        # Round a focus a step can land on the branch of saddle points, which is far harder to continue.
        return min(minima(found), key=Orbit.measure, default=None) if found else None

    orbit, remaining = continued(orbit, spread, solve, first=FIRST_STEP, longest=LONGEST_STEP)
    return None if remaining else orbit


def _descended(guess: Orbit) -> Orbit | None:
    connection = guess.connection
    polygon = descend(
        connection, connection.vertices(connection.split(guess.state)[0]), np.inf, lambda *_: False
    )
    return converge(orbit_along(polygon, cautious=False)) if polygon else None
