"""Linear solves with the generator of an absorbing chain, accurate in every component however small.

Plain LU forms each pivot as a difference, and loses as many digits as the chain is metastable. Here a pivot
is the sum of the rates out of its state (Grassmann, Taksar and Heyman, Oper. Res. 33, 1107, 1985), so nothing
is ever subtracted, whatever the number of long-lived states.

With A the negated generator, `left` solves x A = b and `right` solves A u = b. The inverse of A is the
Green's function: its entry (m, n) is the mean time that a path from m spends at n.
"""

from dataclasses import dataclass

import numpy as np

from fadeout.methods.master.linear.arithmetic import LOG, PLAIN, Plain, ln
from fadeout.methods.master.linear.dissection import Level, elimination_work, plan
from fadeout.model import Counts, Floats
from fadeout.passage.budget import progress, spend

# Plain numbers serve while a solution spans less than this, which leaves room below it for underflow to show.
PLAIN_RANGE = 1e250
# It shows, as tiny values on the way to zero, only if no single jump can skip them: if rates span less than
# this.
RATE_RANGE = 1e25
# A front whose entries are within this factor of 1 can be eliminated without underflow.
FRONT_RANGE = 1e60
# Entries that are assembled at once, so that their index stays in the cache.
ASSEMBLED = 50_000
# Fresh memory costs as much to touch as the arithmetic on it. So a level reuses an array up to this much
# larger.
SPARE = 1.3
# Gauss-Jordan beats recursion on halves up to this many pivots, or this many entries in the whole stack.
SWEPT_PIVOTS, SWEPT_ENTRIES = 10, 1000
# The seconds that one solve takes for each entry of the factors, and for each block of them.
WORK_PER_ENTRY, WORK_PER_BLOCK = 1.5e-9, 3e-5


class Generator:
    """The pattern of a chain's jumps, given as in `Chain`. Every negative target leaves the chain.

    The keywords are those of `dissection.plan`.
    """

    def __init__(
        self,
        points: Counts,
        targets: Counts,
        *,
        copies: float = 1,
        most_bytes: float | None = None,
        besides: float = 0,
    ) -> None:
        n = len(points)
        steps = targets - np.arange(n)[:, None]
        self.leaving = targets < 0
        self.levels: list[Level] | None = None
        self.up, self.down = (steps == 1) & ~self.leaving, (steps == -1) & ~self.leaving
        self.moving = (steps != 0) & ~self.leaving
        if (self.moving & ~self.up & ~self.down).any():
            sources = np.nonzero(self.moving)[0]
            self.levels = plan(points, sources, targets[self.moving], copies, most_bytes, besides)

    def factor(self, rates: Floats, arithmetic: Plain = PLAIN, *, loss: complex = 0.0) -> "Line | Fronts":
        """Eliminate every state. `loss` is a further rate of leaving, the same for all."""
        leaving = np.einsum("ij,ij->i", rates, self.leaving) + loss
        with np.errstate(all="ignore"):
            if self.levels is not None:
                return Fronts(self.levels, rates[self.moving], leaving, arithmetic)
            up, down = (np.einsum("ij,ij->i", rates, mask) for mask in (self.up, self.down))
            encode = arithmetic.encode
            # A line needs no plan and no assembly. This covers its first few solves too.
            spend(elimination_work(len(rates), 0.0) / 5)
            return Line(encode(up), encode(down), encode(leaving), arithmetic)


class Solver:
    """Solves on logarithms. It works in plain numbers for as long as they have the range.

    While it is `tolerant`, it lets the least entries of a solution underflow, and notes if they have.
    """

    def __init__(self, points: Counts, targets: Counts, rates: Floats, *, logarithmic: bool = False) -> None:
        self._generator, self._rates = Generator(points, targets), rates
        self.tolerant = self.underflowed = False
        slowest = rates.min(initial=np.inf, where=rates > 0)
        self.logarithmic = logarithmic or not rates.max() / RATE_RANGE < slowest
        self._factors = self._generator.factor(rates, LOG if self.logarithmic else PLAIN)

    def solve(self, side: str, ln_b: Floats) -> Floats:
        if (top := ln_b.max()) == -np.inf:
            return ln_b
        with np.errstate(all="ignore"):
            if not self.logarithmic:
                x = getattr(self._factors, side)(np.exp(ln_b - top))
                least = x.min(initial=np.inf, where=x > 0)
                underflows = not least > max(x.max(), 1.0) / PLAIN_RANGE
                if x.max() < PLAIN_RANGE and (self.tolerant or not underflows):
                    self.underflowed |= underflows
                    return ln(x) + top
                del self._factors
                self.logarithmic, self._factors = True, self._generator.factor(self._rates, LOG)
            return getattr(self._factors, side)(ln_b - top) + top


class Line:
    """A chain of neighbours, by cyclic reduction: eliminate the even states, and recur on the odd ones."""

    def __init__(self, up: Floats, down: Floats, leaving: Floats, arithmetic: Plain) -> None:
        self.arithmetic = a = arithmetic
        self.count = len(up)
        up, down, leaving = self._odd(up, a.zero), self._odd(down, a.zero), self._odd(leaving, a.one)
        self.total = a.add(a.add(up[::2], down[::2]), leaving[::2])
        self.rise, self.fall, leave = (a.divide(x[::2], self.total) for x in (up, down, leaving))
        self.up, self.down = up[1::2].copy(), down[1::2].copy()
        self.rest = None
        if len(self.up):
            leaving = self._gather(leaving[1::2], self.down, leave[:-1], self.up, leave[1:])
            self.rest = Line(
                a.multiply(self.up, self.rise[1:]), a.multiply(self.down, self.fall[:-1]), leaving, a
            )

    def left(self, b: Floats) -> Floats:
        x = self._odd(b, self.arithmetic.zero)
        if self.rest:
            x[1::2] = self.rest.left(self._gather(x[1::2], x[:-1:2], self.rise[:-1], x[2::2], self.fall[1:]))
            self._spread(x, self.up, self.down)
        x[::2] = self.arithmetic.divide(x[::2], self.total)
        return x[: self.count]

    def right(self, b: Floats) -> Floats:
        u = self._odd(b, self.arithmetic.zero)
        u[::2] = self.arithmetic.divide(u[::2], self.total)
        if self.rest:
            u[1::2] = self.rest.right(self._gather(u[1::2], u[:-1:2], self.down, u[2::2], self.up))
            self._spread(u, self.fall[1:], self.rise[:-1])
        return u[: self.count]

    def _odd(self, x: Floats, padding: float) -> Floats:
        return np.concatenate([x, [padding] * (1 - self.count % 2)])

    def _gather(self, base: Floats, p: Floats, q: Floats, r: Floats, s: Floats) -> Floats:
        a = self.arithmetic
        return a.add(base, a.add(a.multiply(p, q), a.multiply(r, s)))

    def _spread(self, x: Floats, to_next: Floats, to_previous: Floats) -> None:
        a = self.arithmetic
        x[2::2] = a.add(x[2::2], a.multiply(x[1::2], to_next))
        x[:-1:2] = a.add(x[:-1:2], a.multiply(x[1::2], to_previous))


@dataclass(frozen=True, eq=False)
class _Block:
    """From each pivot, the time spent at each pivot and the odds of first meeting each border state;
    and the rates from the border to the pivots."""

    pivots: Counts
    border: Counts
    time: Floats
    onward: Floats
    inward: Floats


class Fronts:
    """Any lattice, by multifrontal elimination in the order of `dissection.plan`."""

    def __init__(self, levels: list[Level], rates: Floats, leaving: Floats, arithmetic: Plain) -> None:
        leaving = np.append(leaving, 1.0)  # so that padding can be eliminated too
        self.arithmetic, self.blocks = arithmetic, []
        a = PLAIN
        updates: list[Floats] = []
        work = sum(batch.operations for level in levels for batch in level.batches)
        space = np.empty(0, dtype=leaving.dtype)
        # Logarithms and complex numbers each take about four times as long.
        slower = 1 if arithmetic is PLAIN and leaving.dtype == float else 4
        spend(elimination_work(len(leaving), slower * work))
        with progress(f"eliminating {len(leaving) - 1:,} states", total=work) as bar:
            for level in levels:
                # Small fronts span little, so even a problem of great range needs logarithms only near the
                # root.
                outflows = [leaving[batch.pivots] for batch in level.batches]
                if a is not arithmetic and not all(map(_moderate, [rates[level.jumps], *outflows, *updates])):
                    a, updates = arithmetic, [arithmetic.encode(update) for update in updates]
                if not level.entries <= len(space) <= SPARE * level.entries:
                    space = np.empty(level.entries, dtype=leaving.dtype)
                entries = space[: level.entries]
                entries.fill(a.zero)
                a.accumulate(
                    entries, level.places, a.encode(rates[level.jumps].astype(leaving.dtype, copy=False))
                )
                for rows, columns in level.inherited:
                    _assemble(entries, rows, columns, updates.pop(0), a)
                for batch, outflow in zip(level.batches, outflows, strict=True):
                    shape = len(batch.fronts), batch.size, batch.size
                    fronts = entries[batch.offset : batch.offset + np.prod(shape)].reshape(shape)
                    p = batch.pivots.shape[1]
                    fronts[:, :p, -1] = a.add(fronts[:, :p, -1], a.encode(outflow))
                    time = _invert(fronts[:, :p, :p], a.sum(fronts[:, :p, p:], 2), a)
                    onward, inward = a.matmul(time, fronts[:, :p, p:]), fronts[:, p:-1, :p].copy()
                    updates.append(a.add_to(a.matmul(inward, onward), fronts[:, p:-1, p:]))
                    parts = (x if a is arithmetic else ln(x) for x in (time, onward[..., :-1], inward))
                    self.blocks.append(_Block(batch.pivots, batch.border, *parts))
                    bar.update(batch.operations)
                    del fronts  # or it keeps its level's array
        stored = sum(block.time.size + 2 * block.onward.size for block in self.blocks)
        self._solve_work = slower * WORK_PER_ENTRY * stored + WORK_PER_BLOCK * len(self.blocks)

    def left(self, b: Floats) -> Floats:
        spend(self._solve_work)
        a = self.arithmetic
        x = np.append(b, a.zero)
        for block in self.blocks:
            a.accumulate(x, block.border, a.matmul(x[block.pivots][:, None], block.onward))
        for block in reversed(self.blocks):
            inflow = a.add(x[block.pivots][:, None], a.matmul(x[block.border][:, None], block.inward))
            x[block.pivots] = a.matmul(inflow, block.time)[:, 0]
        return x[:-1]

    def right(self, b: Floats) -> Floats:
        spend(self._solve_work)
        a = self.arithmetic
        u = np.append(b, a.zero)
        for block in self.blocks:
            local = a.matmul(block.time, u[block.pivots][..., None])
            u[block.pivots] = local[..., 0]
            a.accumulate(u, block.border, a.matmul(block.inward, local))
        for block in reversed(self.blocks):
            later = a.matmul(block.onward, u[block.border][..., None])
            u[block.pivots] = a.add(u[block.pivots], later[..., 0])
        return u[:-1]


def _moderate(values: Floats) -> bool:
    least = values.min(initial=1.0, where=values > 0)
    return bool(least > 1 / FRONT_RANGE and values.max(initial=0.0) < FRONT_RANGE)


def _assemble(entries: Floats, rows: Counts, columns: Counts, update: Floats, a: Plain) -> None:
    rows, update = rows[:, :-1].ravel(), update.reshape(-1, update.shape[2])
    front = np.arange(len(rows)) // (columns.shape[1] - 1)
    step = 1 + ASSEMBLED // columns.shape[1]
    for part in (slice(first, first + step) for first in range(0, len(rows), step)):
        a.accumulate(entries, rows[part, None] + columns[front[part]], update[part])


def _invert(rates: Floats, leaving: Floats, a: Plain) -> Floats:
    """The mean times spent in each state from each state, for a stack of chains. Diagonals are ignored."""
    count, size = leaving.shape
    if size <= SWEPT_PIVOTS or count * size**2 <= SWEPT_ENTRIES:
        return _sweep(rates, leaving, a)
    spend(0.0)  # `Fronts` has counted the work, and this lets it be stopped
    h = size // 2
    out, back = rates[:, :h, h:], rates[:, h:, :h]
    first = _invert(rates[:, :h, :h], a.add(leaving[:, :h], a.sum(out, 2)), a)
    onward, inward = a.matmul(first, out), a.matmul(back, first)
    leaving = a.add(leaving[:, h:], a.matmul(inward, leaving[:, :h, None])[..., 0])
    time = np.empty(rates.shape, dtype=rates.dtype)
    time[:, h:, h:] = second = _invert(a.add(rates[:, h:, h:], a.matmul(back, onward)), leaving, a)
    time[:, h:, :h] = a.matmul(second, inward)
    time[:, :h, h:] = a.matmul(onward, second)
    time[:, :h, :h] = a.add(first, a.matmul(time[:, :h, h:], inward))
    return time


def _sweep(rates: Floats, leaving: Floats, a: Plain) -> Floats:
    """Gauss-Jordan, with the stack as the last axis so that numpy's inner loops are long."""
    table = np.concatenate([rates, leaving[..., None]], axis=2).transpose(1, 2, 0).copy()
    for k in range(len(table)):
        table[k, k] = a.one
        row, column = a.divide(table[k], a.sum(table[k, k + 1 :], 0)), table[:, k, None].copy()
        table[:, k] = a.zero
        table = a.add_to(table, a.multiply(column, row))
        table[k] = row
    return table[:, :-1].transpose(2, 0, 1).copy()
