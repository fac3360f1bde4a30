"""The bins of a weighted ensemble, and resampling within them.

Bins follow the tails of the ensemble itself, so they need no scale. Along a few sums of counts, in both
senses, a run's *depth* is k if a share of about 4^-k of the weight lies at least as far out. A bin holds the
runs of one depth along one sum. Since every bin is kept stocked, runs move outward as by a ratchet.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fadeout.methods.sampling.portable import coarse
from fadeout.model import Counts, Floats, Mask

# Each depth holds 2^-BITS_PER_DEPTH of the weight of the one before, so that a few runs of a bin go deeper.
BITS_PER_DEPTH = 2
# No weight within the range of a double is deeper than this.
MAX_DEPTH = 1024 // BITS_PER_DEPTH
# Tails are read from a histogram with this many cells, even in the square root as demographic noise is.
CELLS = 4096
# Runs this far apart in the square root of a sum, with none between, are two groups with different fates.
# That is six deviations of demographic noise. A bin that held both would lend the value of one to the other.
GAP = 3


@dataclass(frozen=True, eq=False)
class Bins:
    """A run has the depth k along the sum `forms[d]` if that sum is at or below k of the `edges[d]`."""

    forms: Floats
    edges: list[Floats]

    @classmethod
    def fitted(cls, axes: Sequence[Floats], counts: Floats, weights: Floats, least: float) -> "Bins":
        """Bins for these runs, down to the weight `least`. Each of `axes` holds one or two sums of counts."""
        forms = []
        for pair in axes:
            forms += list(pair)
            if len(pair) == 2:
                # A path that spirals leaves along a mixture of the two.
                first, second = (form / _deviation(counts @ form, weights) for form in pair)
                forms += [coarse(first + second), coarse(first - second)]
        mass = float(weights.sum())
        depths = (math.frexp(mass)[1] - math.frexp(least)[1]) // BITS_PER_DEPTH
        tails = np.ldexp(mass, -BITS_PER_DEPTH * np.arange(max(depths, 1), 0, -1))
        edges = []
        for values in np.array(forms) @ counts.T:
            low, span = values.min(), np.ptp(values) or 1.0
            cells = (np.sqrt((values - low) / span) * CELLS).astype(np.int64)
            masses = np.bincount(cells, weights)
            filled = np.flatnonzero(masses)
            # Half way between the filled cells, so that the runs of a larger sample fall on the nearer side.
            between = low + span * np.square((filled[:-1] + filled[1:] + 1) / (2 * CELLS))
            places = low + span * np.square(filled / CELLS)
            apart = np.diff(np.sign(places) * np.sqrt(np.abs(places))) > GAP
            for sense in (1, -1):
                found = np.searchsorted(np.cumsum(masses[filled][::sense])[:-1], tails, side="right") - 1
                # The outer edge of a bin with a gap in it moves in to the gap.
                for gap in np.flatnonzero(apart[::sense]):
                    if outer := np.searchsorted(found, gap, side="right"):
                        found[outer - 1] = gap
                edges.append(sense * between[::sense][found[found >= 0]])
        return cls(np.array([sense * form for form in forms for sense in (1, -1)]), edges)

    def __len__(self) -> int:
        return 1 + sum(map(len, self.edges))

    def names(self) -> Counts:
        """A number for each bin that means the same sum and depth in every step."""
        return np.concatenate(
            [[0], *(d * MAX_DEPTH + 1 + np.arange(len(e)) for d, e in enumerate(self.edges))]
        )

    def cut(self, wanted: Mask, *, margin: int) -> "Bins":
        """These bins, each sum's only to `margin` depths beyond the deepest of it that is `wanted`."""
        sums, depths = np.divmod(self.names()[wanted], MAX_DEPTH)
        kept = (depths[sums == d].max(initial=0) + margin for d in range(len(self.edges)))
        return Bins(self.forms, [edges[-k:] for edges, k in zip(self.edges, kept, strict=True)])

    def sort(self, counts: Floats) -> tuple[Counts, Counts]:
        """Each run's bin, by the sum along which it lies deepest, and that depth. Bin 0 is the bulk."""
        bins, depths, first = np.zeros(len(counts), dtype=np.int64), np.zeros(len(counts), dtype=np.int64), 0
        for values, edges in zip(self.forms @ counts.T, self.edges, strict=True):
            if len(edges):
                tail = np.flatnonzero(values <= edges[-1])
                depth = len(edges) - np.searchsorted(edges, values[tail])
                deeper = depth > depths[tail]
                depths[tail[deeper]], bins[tail[deeper]] = depth[deeper], first + depth[deeper]
                first += len(edges)
        return bins, depths


def sum_by(keys: Counts, values: Floats, count: int = 0) -> Floats:
    return np.asarray(np.bincount(keys, values, count), dtype=float)


def resample(weights: Floats, count: int, offset: float) -> Counts:
    """Systematic resampling: `count` indices in rising order, each as often as its weight deserves."""
    edges = np.cumsum(weights)
    edges = np.minimum(edges * (count / edges[-1]) + offset, count).astype(np.int64)
    edges[-1] = count
    return np.repeat(np.arange(len(weights)), np.diff(edges, prepend=0))


def resample_bins(keys: Counts, weights: Floats, wanted: Counts, offsets: Floats) -> tuple[Counts, Floats]:
    """Resample each key systematically to `wanted[key]` runs of equal weight: their parents and weights."""
    order = np.argsort(keys.astype(np.min_scalar_type(len(wanted))), kind="stable")
    keys, masses = keys[order], sum_by(keys, weights, len(wanted))
    wanted = wanted * (masses > 0)
    # Shares within a key, which are of order one however small the weights, add up without loss.
    reached = np.cumsum(weights[order] / masses[keys]) - (np.cumsum(masses > 0) - 1)[keys]
    edges = np.clip(np.floor(reached * wanted[keys] + offsets[keys]), 0, wanted[keys]).astype(np.int64)
    last = np.diff(keys, append=len(wanted)) > 0
    edges[last] = wanted[keys[last]]
    copies = np.diff(edges + (np.cumsum(wanted) - wanted)[keys], prepend=0)
    return np.repeat(order, copies), np.repeat(masses[keys] / wanted[keys], copies)


def _deviation(values: Floats, weights: Floats) -> float:
    shares = weights / weights.sum()
    return math.sqrt((shares * np.square(values - (shares * values).sum())).sum()) + 1.0
