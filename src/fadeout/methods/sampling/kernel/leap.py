"""Exact leaps: up to 64 events of a small network at once, where counts are large.

K events cannot take the counts out of a small box. Interval arithmetic bounds each rate in it,
l_r <= w_r <= u_r. So let *attempts* come at a constant rate U >= sum u_r, each of which fires reaction r with
the probability w_r/U, or else nothing. Given any s_r <= l_r, an attempt is one of two kinds:

- With the probability s_r/U it is a *sure* firing of r, wherever in the box the run is.
- Otherwise it is *doubtful*, and fires r with the probability (w_r - s_r)/(U - sum s_r).

Only a doubtful attempt needs the counts. That is the rejection method of Thanh, Priami and Zunino (J. Chem.
Phys. 141, 134116, 2014), and it is exact like Gillespie's. A leap takes the sure attempts that come before
the first doubtful one, and then that one. If the first K are all sure, it ends with a plain event instead.

All attempts are sorted at once. The s_r are multiples of U/2^DIGITS, so an attempt needs a random number of
DIGITS bits. Word d holds bit d of 64 such numbers, and bitwise logic compares them all with a threshold.
"""

import math
from collections.abc import Mapping
from functools import partial
from itertools import accumulate

import numpy as np

from fadeout.methods.sampling.kernel.code import DRAW, Code, constants_first, nest
from fadeout.methods.sampling.kernel.event import Event, polytope_tests
from fadeout.methods.sampling.kernel.layout import DIGITS, NEVER
from fadeout.methods.sampling.kernel.structure import Structure
from fadeout.model import Counts, Model
from fadeout.model.expressions.intervals import enclose
from fadeout.model.expressions.tree import names

# One bit of a word is kept to stop the leap.
LONGEST = 63
# The rows that the parts of a leap share: K, U/2^DIGITS, a random word for each digit and one for the last
# attempt, and then the running sums of the s_r.
REACH, UNIT, WORDS, TOPS = 0, 1, 2, 3 + DIGITS


def mean_length(model: Model, counts: Counts) -> float:
    """About how many events a leap from `counts` takes, if no route is near."""
    network = Structure.of(model)
    reach = min([LONGEST, *(math.isqrt(counts[n] // (2 * jump)) for n, jump in _jumps(network).items())])
    box = {
        name: (float(count - reach * jump), float(count + reach * jump))
        for name, count, jump in zip(model.species, counts, np.abs(model.changes).max(axis=0), strict=True)
    }
    lows, highs = np.array([enclose(rate, model.parameters, box) for rate in network.rates]).T
    if not (lows.min() >= 0 and lows.sum() > 0 and highs.sum() < math.inf):
        return 1.0
    sure = math.fsum(lows) / math.fsum(highs) * (1 - len(lows) / 2**DIGITS)
    return sum(accumulate([1.0, *[sure] * reach], float.__mul__))


def _jumps(network: Structure) -> dict[int, int]:
    """The longest jump of each species that limits a leap: it changes, and is used up or sets a rate."""
    read = set().union(*map(names, network.rates))
    return {
        n: max(map(abs, changes))
        for n, changes in enumerate(zip(*network.changes, strict=True))
        if any(changes) and (min(changes) < 0 or network.species[n] in read)
    }


def room(network: Structure) -> int:
    """The doubles that a lane keeps between the parts of a leap."""
    return TOPS + len(network.rates)


class Leap:
    """The code of one leap for all `lanes`, as short loops over them. They share rows from `w[scratch]` on.

    In the code `reach` is K and `unit` is U/2^DIGITS. The s_r are kept in that unit. `below<r>` has a bit
    for each attempt that is a sure firing of one of the reactions 0 to r.
    """

    def __init__(self, network: Structure, lanes: int, scratch: int) -> None:
        self.network, self.lanes, self.scratch = network, lanes, scratch
        self.reactions = range(len(network.rates))

    def lines(
        self, before: Mapping[str, str], after: Mapping[str, str], seeding: list[str], closing: list[str]
    ) -> list[str]:
        """`before` and `after` give the places of the time and the counts. The rest loads and stores the
        generator."""
        drawing = nest(f"for d in range({DIGITS + 1}):", DRAW, f"{self._row(f'{WORDS} + d')} = real(word)")
        loads = [f"{name} = {place}" for name, place in before.items()]
        stores = [f"{place} = {name}" for name, place in after.items()]
        return [
            *self._every_lane(*loads, *self._bounds()),
            *self._every_lane(*seeding, *drawing, *closing),
            *self._every_lane(*loads, *self._sure_attempts(), *self._last_attempt(), *stores),
        ]

    def _row(self, row: int | str) -> str:
        return f"w[{self.scratch} + ({row}) * {self.lanes} + j]"

    def _every_lane(self, *body: str) -> list[str]:
        return nest(f"for j in range({self.lanes}):", f"i = k * {self.lanes} + j", *body)

    def _bounds(self) -> list[str]:
        """If a species has n times its jump, about 2K/n of the attempts are doubtful, so K <= sqrt(n/2).

        That also keeps the box clear of zero. K is 0 if the box touches a route, or may hold a rate that is
        not allowed, or a state where nothing fires.
        """
        network, code = self.network, Code(self.network.species)
        squares = [code.let(f"x{n} / {2.0 * jump}") for n, jump in _jumps(network).items()]
        reach = code.let(f"floor(math.sqrt({code.least([f'{LONGEST**2:.1f}', *squares])}))")
        box = [
            [code.let(f"x{n} {sign} {reach} * {max(map(abs, changes)):.1f}") for sign in "-+"]
            for n, changes in enumerate(zip(*network.changes, strict=True))
        ]
        variables = {name: f"p{n}" for n, name in enumerate(network.parameters)}
        ranges = dict(zip(network.species, box, strict=True))
        rates = (constants_first(rate, set(variables)) for rate in network.rates)
        lows, highs = zip(*(code.bounds(rate, variables, ranges, strict=True) for rate in rates), strict=True)
        # With one unit to spare, the sum of the s_r fits in DIGITS bits.
        unit = code.let(f"({' + '.join(highs)}) * {1 / (2**DIGITS - 1)!r}")
        touches = polytope_tests(
            network, code, lambda weight, n: f"pick({weight} > 0.0, {', '.join(box[n])})"
        )
        tests = [f"{' + '.join(lows)} > {1 / NEVER}", f"{unit} < {NEVER}", *(f"{low} >= 0.0" for low in lows)]
        safe = code.let(" & ".join(f"({test})" for test in [*tests, *(f"not {touch}" for touch in touches)]))
        scale = code.let(f"1.0 / {unit}")
        shares = [code.let(f"pick({safe}, floor({low} * {scale}), 0.0)") for low in lows]
        tops = list(accumulate(shares, partial(code.apply, "+")))
        return [
            *code.lines(),
            f"{self._row(REACH)}, {self._row(UNIT)} = pick({safe}, {reach}, 0.0), pick({safe}, {unit}, 1.0)",
            *(f"{self._row(TOPS + r)} = {top}" for r, top in enumerate(tops)),
        ]

    def _sure_attempts(self) -> list[str]:
        """Move the counts and the time through them. `upto<r>` of them fire one of the reactions 0 to r."""
        words, last = f"shifted(w, {self.scratch + WORDS * self.lanes} + j)", self.reactions[-1]
        lines = [
            *(f"below{r} = below({words}, {self.lanes}, {self._row(TOPS + r)})" for r in self.reactions),
            f"reach, unit = {self._row(REACH)}, {self._row(UNIT)}",
            f"stop = ~below{last} | (Word(1) << as_word(reach))",
            "taken = (stop - Word(1)) & ~stop",
            *(f"upto{r} = ones(taken & below{r})" for r in self.reactions),
            f"doubtful, pace = upto{last} < reach, unit * {2.0**DIGITS}",
            f"t += upto{last} / pace",
        ]
        for n, changes in enumerate(zip(*self.network.changes, strict=True)):
            lines += [f"x{n} += {-d:.1f} * upto{r}" for r, d in enumerate(np.diff([*changes, 0])) if d]
        return lines

    def _last_attempt(self) -> list[str]:
        tops = ["0.0", *(self._row(TOPS + r) for r in self.reactions)]
        return [
            f"word, wait = bits({self._row(WORDS + DIGITS)}), 1.0",
            *(f"sure{r} = pick(doubtful, ({tops[r + 1]} - {tops[r]}) * unit, 0.0)" for r in self.reactions),
            *Event(self.network, ends_leap=True).checked("none"),
        ]
