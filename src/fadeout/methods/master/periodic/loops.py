"""The two inner loops of `series`, compiled by numba. Only a step with periodic rates imports this module.

Indices are unsigned where it matters, which spares the test for a negative one and lets the loops vectorise.
"""

from typing import Any

import numpy as np
from numba import njit

# This many terms are taken in one pass over the states, and then the sum is tested.
TERMS_AT_ONCE = 8

Index = np.uint64


@njit
def raise_units(ln_units: Any, targets: Any, ln_shares: Any) -> None:
    """Until no jump brings more to its target than that holds: Bellman-Ford, up and down the states."""
    reactions, count = targets.shape
    changed, upward = True, True
    while changed:
        changed = False
        for n in range(count) if upward else range(count - 1, -1, -1):
            for j in range(reactions):
                target, brought = targets[j, n], ln_units[n] + ln_shares[j, n]
                if brought > ln_units[target]:
                    ln_units[target], changed = brought, True
        upward = not upward


@njit(fastmath={"contract", "reassoc"}, error_model="numpy")
def sum_terms(
    runs: Any,
    tiles: Any,
    entries: Any,
    higher: Any,
    vectors: Any,
    sums: Any,
    outputs: Any,
    limits: tuple[float, float, float],
) -> int:
    """Add the y_k of `series`, and their magnitudes, to `sums`. Returns their number, or 0 if they diverge.

    The first rows of `vectors` are a ring of the last y_k, and begin with y_0. Then each varying reaction has
    two rows, used in turn, for z_k = sum_m `higher`[m - 1] y_(k-m). `runs` and `tiles` are those of
    `Pattern`. Row k of `outputs` receives the rows of the matrix that belong to no state. `limits` has the
    fewest terms, the share of the sum below which a term ends it, and the least sum that counts.

    A term on one tile needs the term before only there and on the tiles next to it. So several terms cross
    the states together, each one tile behind the last, and find their numbers still in the processor's cache.
    """
    varying, depth, count = higher.shape
    ring, pieces = len(vectors) - 2 * varying, len(tiles) - 1
    fewest, share, floor = limits
    for done in range(0, len(outputs), TERMS_AT_ONCE):
        for place in range((pieces + TERMS_AT_ONCE - 1) * TERMS_AT_ONCE):
            front, lag = divmod(place, TERMS_AT_ONCE)
            k, tile = done + lag, front - lag
            if tile < 0 or tile >= pieces:
                continue
            low, high, new = Index(tiles[tile, 0]), Index(tiles[tile + 1, 0]), (k + 1) % ring
            for n in range(low, high):
                vectors[new, n] = 0.0
            for r in range(tiles[tile, 1], tiles[tile + 1, 1]):
                row, block, source, target = runs[r, 0], runs[r, 1], Index(runs[r, 2]), Index(runs[r, 3])
                old = ring + 2 * (block - 1) + k % 2 if block else k % ring
                if runs[r, 3] < count:
                    for i in range(Index(runs[r, 4])):
                        vectors[new, target + i] += entries[row, source + i] * vectors[old, source + i]
                else:
                    total = 0.0
                    for i in range(Index(runs[r, 4])):
                        total += entries[row, source + i] * vectors[old, source + i]
                    outputs[k, runs[r, 3] - count] += total
            factor = 1 / (k + 1)
            for n in range(low, high):
                vectors[new, n] = term = factor * vectors[new, n]
                sums[0, n] += term
                sums[1, n] += abs(term)
            for v in range(varying):
                z, old = ring + 2 * v + (k + 1) % 2, k % ring
                for n in range(low, high):
                    vectors[z, n] = higher[v, 0, n] * vectors[old, n]
                for m in range(1, depth):
                    old = (k - m) % ring
                    for n in range(low, high):
                        vectors[z, n] += higher[v, m, n] * vectors[old, n]
        k = done + TERMS_AT_ONCE
        if k > fewest:
            large, last, before = 0, k % ring, (k - 1) % ring
            for n in range(Index(count)):
                if not sums[1, n] < np.inf:
                    return 0
                large += abs(vectors[last, n]) + abs(vectors[before, n]) > share * (sums[1, n] + floor)
            if not large:
                return k
    return 0
