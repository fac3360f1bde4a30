"""Enlarging a region of states until the error of truncating the chain there is small enough.

Each round solves the problem on the region. If the error is too large, the region is extended round the edge
states that cause most of it, by a fraction of its extent. Beyond the peak of a distribution ln(error) falls
about linearly with that fraction, so the fraction is extrapolated from the last two rounds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fadeout.errors import ConvergenceError, MethodError
from fadeout.methods.master.linear.arithmetic import ln, ln_sum
from fadeout.methods.master.states.chain import OUTSIDE, Chain
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.model import Floats

T = TypeVar("T")

# Even the smallest fraction in use multiplies the extent by 50 in this many rounds.
MAX_ROUNDS = 100
# A round has stalled if ln(error) falls by less than this, as it does when paths escape from every region.
STALLED = 0.4
# The fraction if there is nothing to extrapolate. It about doubles the states of two species.
DEFAULT_FRACTION = 0.35
# The extrapolation aims this far below the tolerance in ln(error), since one more round costs more than that.
OVERSHOOT = 2.0
# The fall of ln(error) per unit of the fraction at the edge of a Gaussian tail, assumed in the first round.
GAUSSIAN_SLOPE = 60.0
# An edge state gets one of this many distances, in proportion to how far its ln(error) must fall.
GRADES = 4
# The search for a path to a route ends once the counts are UNREACHABLE times the model's own. It goes on in
# any case up to FEW_STATES, which cost little.
UNREACHABLE, FEW_STATES = 8, 1e5


@dataclass(frozen=True, eq=False)
class TooSmall:
    """The outcome on a region whose error is e^`ln_excess` times the tolerance.

    `ln_losses` is each state's share of that error, up to a common factor. If the losses are the tail of a
    distribution, `peak` is the state from which that falls off.
    """

    ln_excess: float
    ln_losses: Floats
    peak: int | None = None

    @classmethod
    def everywhere(cls, chain: Chain) -> "TooSmall":
        """For a region that gives no answer at all, and is to grow wherever paths leave it."""
        return cls(math.inf, ln(chain.overflow))


def require_a_path(lattice: Lattice, chain: Chain, outcome: TooSmall) -> None:
    """For `on_stall`: give up on a route that is still not met far beyond the model's own counts."""
    if outcome.ln_excess == math.inf and len(chain) >= FEW_STATES:
        scale = max([lattice.first_box()[1].max(), *(point.counts.max() for point in lattice.rest_points)])
        if (largest := chain.points.max()) >= UNREACHABLE * scale:
            raise MethodError(
                f"{lattice.model.source}: some route is not met by any path with counts up to {largest:,}, "
                "but cannot be ruled out. Check the thresholds in the rates, or leave that route out"
            )


@dataclass(frozen=True)
class Widening:
    """Each round adds between the fractions `least` and `most` of the region's extent.

    The edge states that get no more room may together keep the share `left_over` of the tolerance.
    """

    least: float
    most: float
    left_over: float = 0.0

    def until_accurate(
        self,
        lattice: Lattice,
        chain: Chain,
        solve: Callable[[Chain], T | TooSmall],
        *,
        chain_on: Callable[[Region], Chain] | None = None,
        on_stall: Callable[[Chain, TooSmall], None] | None = None,
    ) -> T:
        """The first result of `solve` that is not `TooSmall`, starting on `chain`.

        `chain_on` stands in for `lattice.chain`. `on_stall` is called when a round has not helped, and may
        raise.
        """
        before, fraction = math.inf, self.least
        for rounds in range(MAX_ROUNDS):
            if not isinstance(outcome := solve(chain), TooSmall):
                return outcome
            if rounds and not outcome.ln_excess < before - STALLED:
                if on_stall:
                    on_stall(chain, outcome)
                fraction = self.most
            elif outcome.peak is None:
                fraction = DEFAULT_FRACTION
            else:
                slope = GAUSSIAN_SLOPE if before == math.inf else (before - outcome.ln_excess) / fraction
                fraction = (outcome.ln_excess + OVERSHOOT) / slope
            before, fraction = outcome.ln_excess, min(max(fraction, self.least), self.most)
            region = self._wider(lattice, chain, outcome, fraction)
            del chain  # to free its memory before the next is made
            chain = (chain_on or lattice.chain)(region)  # noqa: F841
        raise ConvergenceError(
            f"{lattice.model.source}: the error from truncating the states did not fall in {MAX_ROUNDS} "
            "rounds. Check whether the counts can grow without bound"
        )

    def _wider(self, lattice: Lattice, chain: Chain, outcome: TooSmall, fraction: float) -> Region:
        """With a `peak`, the extent is measured from there, and a smaller loss gets less room."""
        losses = outcome.ln_losses
        edge = np.flatnonzero(losses > -np.inf)
        edge = edge[np.argsort(losses[edge], kind="stable")]
        allowed = ln_sum(losses[edge]) + ln(self.left_over) - outcome.ln_excess
        worst = edge[np.logaddexp.accumulate(losses[edge]) > allowed]
        # Only along the axes that paths leave by: a species that is bounded gains nothing from room.
        used = lattice.jumps[(chain.targets[worst] == OUTSIDE).any(axis=0)].any(axis=0)
        extent, shares = chain.extent, np.ones(len(worst))
        if outcome.peak is not None:
            extent = 2 * np.abs(chain.points - chain.points[outcome.peak]).max(axis=0)
            excess = losses[worst] - losses[worst[0]] + OVERSHOOT
            shares = np.ceil(GRADES * excess / excess[-1]) / GRADES
        groups = [(chain.points, 0 * extent)]
        for share in np.unique(shares):
            reach = np.maximum(np.ceil(share * fraction * extent), 2 * lattice.longest).astype(np.int64)
            groups.append((chain.points[worst[shares == share]], reach * used))
        return Region.around(groups)
