"""The late part of the distribution of the time to extinction, with constant or with periodic rates.

Both are the formula of `fadeout.passage.tail`. They differ only in how the cumulative hazard x depends on the
time, which `passage.tail` and `periodic.tail` supply.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fadeout.methods.master.linear.arithmetic import SMALLEST, ln
from fadeout.model import Floats
from fadeout.passage.tail import Logs, Tail

# An error in the rate counts 4.6 times at the 99% quantile. So each of its causes gets this share of rtol.
SHARE = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class SettledTail(ABC):
    """It holds from the time `settled` on. `error` is relative, in each term.

    Each `Logs` in `shares` holds all the routes at once.
    """

    shares: Tail[Logs]
    settled: float
    error: float
    assumption: str | None

    def at(self, ln_times: Floats) -> tuple[Floats, Floats]:
        """ln P_r, of shape (times, routes), and the logarithm of the survival."""
        ln_routes, ln_alive = self._probabilities(ln_times)
        return np.minimum(ln_routes, 0.0), ln_survival(ln_routes, ln_alive)

    def survival_error(self, ln_alive: Floats) -> float:
        """An error in the rate of decay counts once for each lifetime that has passed."""
        return self.error * float(-ln_alive.min(initial=-1.0, where=ln_alive > -np.inf))

    def ln_quantile(self, level: float) -> float | None:
        """None if that share of the runs has ended before the formula holds."""
        if (hazard := float(self.shares.alive.ln - np.log1p(-level))) <= 0:
            return None
        ln_time = self._ln_time(float(np.log(hazard)))
        return ln_time if ln_time > ln(self.settled) else None

    @abstractmethod
    def _probabilities(self, ln_times: Floats) -> tuple[Floats, Floats]:
        """The two formulas at each time, as logarithms."""

    @abstractmethod
    def _ln_time(self, ln_hazard: float) -> float:
        """When the survival has fallen by the factor exp(-x), with x = e^`ln_hazard`."""


def ln_survival(ln_routes: Floats, ln_alive: Floats) -> Floats:
    """While few runs have ended, their probability has the digits that matter. It is -inf below SMALLEST."""
    ended = np.exp(np.logaddexp.reduce(ln_routes, axis=1))
    late = np.where(ln_alive < np.log(SMALLEST), -np.inf, ln_alive)
    return np.where(ended < 0.5, np.log1p(-np.minimum(ended, 0.5)), late)
