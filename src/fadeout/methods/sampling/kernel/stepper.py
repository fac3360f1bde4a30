"""The compiled step of a large network, which updates only the rates that an event changes.

This is the direct method with a dependency graph and a tree of partial sums (Gibson and Bruck, J. Phys.
Chem. A 104, 1876, 2000), so an event costs the logarithm of the number of reactions. The leaves of the tree
are the rates. Node n has the children 4n to 4n + 3 and holds their sum, so the root, node 1, holds W. Every
sum is formed afresh from its children, and so no rounding error builds up.

`sparse` writes the tables that this reads from `p`. In the workspace `w`, after the fields, each lane keeps
its tree, its counts and their weighted sums, and the tree's running sums. A block notes only which reactions
fired, and the counts at its steps are filled in if the driver is going to look at them.
"""

from collections.abc import Callable
from math import inf, nan
from typing import Any

from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel.primitives import (
    Word,
    above,
    bits,
    draw,
    exponential,
    inlined,
    pick,
    real,
    reduced,
    shifted,
    uniform,
    whole,
)


@inlined
def _sum_children(tree: Any, before: Any, node: int) -> None:
    """`before` holds, for each child, the sum of those to its left."""
    first = 4 * node
    a, b, c, d = tree[first], tree[first + 1], tree[first + 2], tree[first + 3]
    before[first + 1], before[first + 2], before[first + 3] = a, a + b, (a + b) + c
    tree[node] = (a + b) + (c + d)


@inlined
def _reaction(tree: Any, leaves: int, reactions: int, leaf: int) -> int:
    """The reaction of the `leaf` at which a search has ended, or `reactions` if none can fire."""
    if tree[leaf] > 0.0 and tree[1] < inf:
        return leaf - leaves
    # Rounding can carry a mark past the last rate of a node, onto one that is zero.
    while leaf >= leaves and not tree[leaf] > 0.0:
        leaf -= 1
    return leaf - leaves if leaf >= leaves and tree[1] < inf else reactions


@inlined
def _add(x: Any, p: Any, pair: int) -> bool:
    """Add the pairs (place, change) that start at `p[pair]` to `x`. False if a result is negative."""
    allowed = True
    while whole(p[pair]) != at.END:
        place = whole(p[pair])
        x[place] += p[pair + 1]
        allowed, pair = allowed & (x[place] >= 0.0), pair + 2
    return allowed


def kernel(
    rate: Callable[..., float], level: Callable[..., float], shape: at.Shape, sums: int, *, timed: bool
) -> Callable[..., None]:
    """The kernel for a network's `rate(record, counts)` and `level(sums, limits, table)`.

    `sums` is the number of weighted sums in the level. Unless `timed`, a step lasts its mean waiting time.
    """
    lanes, steps, stride = *shape, shape.stride

    @inlined
    def update(p: Any, x: Any, tree: Any, before: Any, event: Any) -> None:
        """Work out the rates that `event` changes, and then the nodes above them, except the root."""
        pair, entry = whole(event[at.RATES]), whole(event[at.NODES])
        while whole(p[pair]) != at.END:
            leaf = whole(p[pair])
            value = rate(shifted(p, whole(p[pair + 1])), x)
            tree[leaf], pair = pick(value >= 0.0, abs(value), nan), pair + 2
        while whole(p[entry]) != at.END:
            _sum_children(tree, before, whole(p[entry]))
            entry += 1

    def entry(w: Any, p: Any, q: Any) -> None:
        species, reactions, leaves = whole(p[at.SPECIES]), whole(p[at.REACTIONS]), whole(p[at.LEAVES])
        room, limits = whole(p[at.ROOM]), shifted(p, whole(p[at.LIMITS]))
        trees, events = shifted(w, (at.COUNTS + species) * stride), shifted(p, at.EVENT_TABLE)
        own, befores, last = shifted(trees, 2 * leaves), shifted(trees, room - 2 * leaves), steps * lanes

        for j in range(lanes):
            x, tree = shifted(own, j * room), shifted(trees, j * room)
            w[at.TIME * stride + j] = w[at.TIME * stride + last + j]
            if w[at.JOB * lanes + j] < 0:
                tree[4] = tree[5] = tree[6] = tree[7] = 0.0
            elif w[at.FRESH * lanes + j]:
                w[at.FRESH * lanes + j] = 0.0
                for i in range(species):
                    x[i] = w[(at.COUNTS + i) * stride + last + j]
                all_rates = shifted(events, (reactions + 1) * at.EVENT_SIZE)
                update(p, x, tree, shifted(befores, j * room), all_rates)
            # Sums with fractional weights would drift if they were only ever added to.
            pair = whole(p[at.WEIGHTS])
            for n in range(species, species + sums):
                x[n] = 0.0
                while whole(p[pair]) != at.END:
                    i = whole(p[pair])
                    x[n], pair = x[n] + p[pair + 1] * x[i], pair + 2
                pair += 1

        for j in range(lanes):
            s0, s1 = bits(w[at.RANDOM * lanes + j]), bits(w[(at.RANDOM + 1) * lanes + j])
            s2, s3 = bits(w[(at.RANDOM + 2) * lanes + j]), bits(w[(at.RANDOM + 3) * lanes + j])
            for k in range(steps):
                word, s0, s1, s2, s3 = draw(s0, s1, s2, s3)
                w[at.WORD * stride + k * lanes + j] = real(word)
            w[at.RANDOM * lanes + j], w[(at.RANDOM + 1) * lanes + j] = real(s0), real(s1)
            w[(at.RANDOM + 2) * lanes + j], w[(at.RANDOM + 3) * lanes + j] = real(s2), real(s3)
        for cell in range(last):
            word = bits(w[at.WORD * stride + cell])
            w[at.WAIT * stride + cell] = exponential(*reduced(word)) if timed else 1.0
            w[at.WORD * stride + cell] = uniform(word)

        for k in range(steps):
            words, levels = (
                shifted(w, at.WORD * stride + k * lanes),
                shifted(w, at.LEVEL * stride + k * lanes),
            )
            times, waits = shifted(w, at.TIME * stride + k * lanes), shifted(w, at.WAIT * stride + k * lanes)
            # Each part of a search waits on the one before, so all lanes take it before any goes on.
            # Meanwhile a lane's word is what is left of its mark, and its level the node that it has come to.
            for j in range(lanes):
                _sum_children(shifted(trees, j * room), shifted(befores, j * room), 1)
                total = trees[j * room + 1]
                times[lanes + j] = pick(total < inf, times[j] + waits[j] / total, nan)
                words[j], levels[j] = words[j] * total, real(Word(1))
            while whole(levels[0]) < leaves:
                for j in range(lanes):
                    before, node = shifted(befores, j * room), 4 * whole(levels[j])
                    node += 3 - above(shifted(before, node), words[j])
                    words[j], levels[j] = words[j] - before[node], real(Word(node))
            for j in range(lanes):
                reaction = _reaction(shifted(trees, j * room), leaves, reactions, whole(levels[j]))
                words[j] = real(Word(reaction * at.EVENT_SIZE))
            for j in range(lanes):
                x, event = shifted(own, j * room), shifted(events, whole(words[j]))
                levels[j] = level(shifted(x, species), limits, q)
                if not _add(x, p, whole(event[at.CHANGES])):
                    times[lanes + j] = nan
                if sums:
                    _add(x, p, whole(event[at.SUMS]))
                update(p, x, shifted(trees, j * room), shifted(befores, j * room), event)

        for j in range(lanes):
            x, low, first = shifted(own, j * room), w[at.LOWEST * lanes + j], steps
            target, ceiling = w[at.TARGET * lanes + j], w[at.CEILING * lanes + j]
            # The first step that the driver will stop at.
            for k in range(steps - 1, -1, -1):
                value, following = (
                    w[at.LEVEL * stride + k * lanes + j],
                    w[at.TIME * stride + (k + 1) * lanes + j],
                )
                calm = (not value <= target) & (value < ceiling) & (following <= w[at.HORIZON * lanes + j])
                low, first = pick(value < low, value, low), first if calm else k
            quiet = first == steps or w[at.JOB * lanes + j] < 0
            w[at.ALARM * lanes + j] = 0.0 if quiet else 1.0
            if quiet:
                w[at.STEPS * lanes + j] += steps
                w[at.EVENTS * lanes + j] += steps
                w[at.LOWEST * lanes + j] = low
            counts = shifted(w, at.COUNTS * stride + j)
            for i in range(species):
                counts[i * stride + last] = x[i]
            # Undo the events one by one.
            for k in range(-1 if quiet else steps - 1, first - 1, -1):
                for i in range(species):
                    counts[i * stride + k * lanes] = counts[i * stride + (k + 1) * lanes]
                event = shifted(events, whole(w[at.WORD * stride + k * lanes + j]))
                pair = whole(event[at.CHANGES])
                while whole(p[pair]) != at.END:
                    i = whole(p[pair])
                    counts[i * stride + k * lanes] -= p[pair + 1]
                    pair += 2

    return entry
