"""The distribution of the time to extinction once the survivors are quasi-stationary.

In the terms of `renewal`, a run either ends before it meets the anchor, by route r with the probability D_r,
or it arrives there, with the probability A, and makes a geometric number of excursions. If these are brief
beside the lifetime, their sum is exponential. So at times long beside one excursion the formula of
`fadeout.passage.tail` holds, with the cumulative hazard x = rate (t - delay_r),
h_r = escape_r / escape and rate = escape / (mean length of an excursion). The delay is the first order
of the Laplace transform: the mean time of arrival, plus the mean length of an excursion that ends by r, less
the mean age of an excursion under way. Nothing here needs the range of a double, so the lifetime may be
e^4000.
"""

from dataclasses import dataclass

import numpy as np

from fadeout.methods.master.limits import FINEST
from fadeout.methods.master.linear.arithmetic import ln_sum
from fadeout.methods.master.passage.renewal import Passage, Renewal, flux
from fadeout.methods.master.passage.search import solve
from fadeout.methods.master.passage.truncation import Question
from fadeout.methods.master.tail import SHARE, SettledTail
from fadeout.model import Floats, Model
from fadeout.passage.tail import Logs, Tail

# The delays and the settling time are doubles, so an excursion may last no longer than e^this.
LN_LONGEST = 600


@dataclass(frozen=True, kw_only=True, eq=False)
class ExponentialTail(SettledTail):
    ln_rate: float
    delays: Floats

    def _probabilities(self, ln_times: Floats) -> tuple[Floats, Floats]:
        ln_hazard = self.ln_rate + ln_times
        delayed = ln_hazard[:, None] + np.log1p(-self.delays * np.exp(-ln_times)[:, None])
        return self.shares.routes(Logs(delayed))[0].ln, self.shares.survival(Logs(ln_hazard)).ln

    def _ln_time(self, ln_hazard: float) -> float:
        return ln_hazard - self.ln_rate


def exponential_tail(model: Model, rtol: float) -> tuple[float, ExponentialTail | None]:
    """The logarithm of the mean time, and the tail if excursions are brief enough for it to meet `rtol`."""
    solution, error = solve(
        model, Question(importance=_importance, anchor_at_mode=True), max(SHARE * rtol, FINEST)
    )
    renewal, passage = solution.renewal, solution.passage
    ln_length = ln_sum(renewal.excursion)
    ln_rate, ln_longest = renewal.escape - ln_length, _ln_longest_excursion(renewal)
    if ln_rate + ln_longest > np.log(SHARE * rtol) or passage.arrival == -np.inf or ln_longest > LN_LONGEST:
        return passage.time, None
    # A second solve weights each visit by the time that has passed.
    aged_before, aged = (renewal.green.solve("left", x) for x in (passage.before, renewal.excursion))
    arrival_time = np.exp(flux(aged_before, renewal.returns) - passage.arrival)
    last_lengths = np.exp(renewal.into_routes(aged) - np.nan_to_num(renewal.escapes, neginf=0.0))
    direct = renewal.into_routes(passage.before)
    total = np.logaddexp(ln_sum(direct), passage.arrival)
    return passage.time, ExponentialTail(
        shares=Tail(
            [Logs(direct - total)], Logs(passage.arrival - total), [Logs(renewal.escapes - renewal.escape)]
        ),
        ln_rate=ln_rate,
        delays=arrival_time + last_lengths - np.exp(ln_sum(aged) - ln_length),
        # By Markov's inequality, each e times the longest mean leaves at most 1/e of the paths under way.
        settled=float(np.e * np.exp(ln_longest) * -np.log(SHARE**2 * rtol)),
        error=error + float(np.exp(ln_rate + ln_longest)) + SHARE**2 * rtol,
        assumption=solution.assumption,
    )


def _ln_longest_excursion(renewal: Renewal) -> float:
    """The longest mean time from any state to the anchor or to one route, given that this comes first."""
    longest = -np.inf
    for rates in (renewal.returns, *renewal.exits):
        committor = renewal.green.solve("right", rates)
        able = committor > -np.inf
        longest = (renewal.green.solve("right", committor)[able] - committor[able]).max(initial=longest)
    return float(longest)


def _importance(renewal: Renewal, passage: Passage, *, worst_case: bool) -> Floats:
    """Each of D_r, A, h_r and the rate must be accurate by itself."""
    settled = renewal.importance(renewal.passage(renewal.point(renewal.anchor)), worst_case=worst_case)
    before = passage.before
    direct = Passage(before, passage.arrival, before, ln_sum(before), renewal.into_routes(before))
    reward = renewal.returns - (passage.arrival if passage.arrival > -np.inf else 0.0)
    return np.maximum(settled, renewal.adjoint(direct, reward, worst_case=worst_case, onward=False)[0])
