"""One event of a small network, as code with no branch in it.

It is one of Gillespie's direct method (J. Comput. Phys. 22, 403, 1976). With the rates w_r and their sum W,
the time moves on by E/W for an exponential number E, and the reaction that fires is the first whose running
sum of rates passes U W for a uniform number U. In the code x0, x1, ... are the counts, p0, p1, ... the
parameters and q0, q1, ... the top of the order parameter's table.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate, count

from fadeout.methods.sampling.kernel.code import Code, constants_first, has_factor
from fadeout.methods.sampling.kernel.structure import Level, Structure
from fadeout.model.expressions.tree import TIME


def weighted_sum(network: Structure, first: int) -> str:
    return " + ".join(f"q{first + n} * x{n}" for n in range(len(network.species)))


class Event:
    """Code that takes `word`, `wait`, the time `t` and the counts `x0`, ... one event on.

    `window` is the place of the lane's window for thinning. If the event `ends_leap`, the code also takes
    `doubtful`, `pace` and `sure0`, ..., which `leap` sets.
    """

    def __init__(self, network: Structure, window: str = "", *, ends_leap: bool = False) -> None:
        self.network, self.code = network, (code := Code(network.species))
        self.results: dict[str, str] = {}
        add = partial(code.apply, "+")
        self.counts = counts = [f"x{n}" for n in range(len(network.species))]
        variables = {name: f"p{n}" for n, name in enumerate(network.parameters)}
        variables.update(zip(network.species, counts, strict=True))
        expressions = [constants_first(rate, set(network.parameters)) for rate in network.rates]

        if network.thinned:
            # Thinning (Lewis and Shedler, 1979) under a bound that holds over the lane's own window of time.
            # The window halves if a proposal is rejected, and doubles if it holds none, down to the last bit.
            narrowest = code.let("t * 4e-16 + 1e-300")
            width = code.apply("max", code.let(window), narrowest)
            end = add("t", width)
            bounds = [code.bounds(rate, variables, {TIME: ("t", end)})[1] for rate in expressions]
            bound = reduce(add, [code.let(f"pick({b} <= 0.0, 0.0, {b})") for b in bounds])
            delay, bounded = code.let(f"wait / {bound}"), code.let(f"{bound} < inf")
            inside = code.let(f"{bounded} & ({delay} < {width})")
            # With no bound the lane waits for a narrower window, unless the clock cannot resolve one.
            passed = code.let(f"(not {inside}) & ({bounded} | ({width} <= {narrowest}))")
            variables[TIME] = self.later = code.let(f"pick({inside}, t + {delay}, pick({passed}, {end}, t))")

        rates = [code.value(rate, variables) for rate in expressions]
        left = [code.let(f"{rate} - sure{r}") for r, rate in enumerate(rates)] if ends_leap else rates
        sums, fired = list(accumulate(left, add)), None
        if ends_leap:
            pace = code.let(f"pick(doubtful, pace, {sums[-1]})")
            sure = " + ".join(f"sure{r}" for r in range(len(rates)))
            mark = code.let(f"uniform(word) * ({pace} - ({sure}))")
            fired, self.later = code.let(f"{mark} < {sums[-1]}"), code.let(f"t + wait / {pace}")
        elif network.thinned:
            mark = code.let(f"uniform(word) * {bound}")
            fired = code.let(f"{inside} & ({mark} < {sums[-1]})")
            self.results[window] = f"{width} * pick({fired}, 1.0, pick({passed}, 2.0, 0.5))"
            self.results["proposed"], self.results["fired"] = self.later, f"pick({fired}, 1.0, 0.0)"
        else:
            mark, self.later = code.let(f"uniform(word) * {sums[-1]}"), code.let(f"t + wait / {sums[-1]}")

        # The rates and the new counts that could be negative.
        self.total, self.signed, self.lowered = sums[-1], [rate for rate in rates if rate not in counts], []
        for n, (name, x) in enumerate(zip(network.species, counts, strict=True)):
            changes = [change[n] for change in network.changes]
            jump = f"{changes[-1]:.1f}"
            for j in reversed(range(len(rates) - 1)):
                if changes[j] != changes[j + 1]:
                    jump = code.let(f"pick({mark} < {sums[j]}, {changes[j]:.1f}, {jump})")
            self.results[x] = add(x, code.let(f"pick({fired}, {jump}, 0.0)") if fired else jump)
            if any(c < -has_factor(rate, name) for c, rate in zip(changes, expressions, strict=True)):
                self.lowered.append(self.results[x])

    def checked(self, level: Level) -> list[str]:
        """The event as one step, which also sets `level`."""
        results = {"t": f"pick({self._allowed()}, {self.later}, nan)"}
        return self._assign(self.results | results | {"level": level_of(self.network, self.code, level)})

    def unchecked(self) -> list[str]:
        """The event at its fastest. If the driver should have heard of it, `margin` or `t` shows that."""
        finite = self.code.let(f"1e308 - {self.total}")
        margins = [*self.signed, *self.lowered, finite, *_distances(self.network, self.code), "margin"]
        # Only the sign bit matters, and collecting those is cheaper than taking a minimum.
        signs = " | ".join(f"bits({margin})" for margin in margins)
        return self._assign(self.results | {"t": self.later, "margin": f"real({signs})"})

    def halting(self) -> list[str]:
        """The event, unless the driver should hear of the state. Only a step's `first` event reports it."""
        moves = f"{self._allowed()} & ({self.total} > 0.0) & (not {_met(self.network, self.code)})"
        results = {x: f"pick({self.code.let(moves)}, {self.results[x]}, {x})" for x in self.counts}
        results["t"] = f"pick({self.code.let(moves)} | first, pick({self._allowed()}, {self.later}, nan), t)"
        return self._assign(results)

    def _allowed(self) -> str:
        allowed = f"({self.total} < inf)"
        if self.signed:
            allowed += f" & ({self.code.least(self.signed)} >= 0.0)"
        if self.lowered:
            # With all rates zero nothing fires, so counts that the last reaction would lower are no fault.
            allowed += f" & (({self.code.least(self.lowered)} >= 0.0) | ({self.total} == 0.0))"
        return self.code.let(allowed)

    def _assign(self, results: dict[str, str]) -> list[str]:
        # Every result is worked out before any of the old state is overwritten.
        updates = [f"{place} = {self.code.let(value)}" for place, value in results.items()]
        return self.code.lines() + updates


def polytope_tests(
    network: Structure, code: Code, point: Callable[[str, int], str] = lambda _, n: f"x{n}"
) -> list[str]:
    """For each polytope, the name of whether the counts lie in it.

    `point` gives the count of species n that an inequality tests, from the name of its weight.
    """
    numbers, tests = count(len(network.parameters)), []
    for rows in network.polytopes:
        holds = ["True"]
        for row in rows:
            limit = f"p{next(numbers)}"
            weights = {n: f"p{next(numbers)}" for n in row}
            terms = [f"{weight} * {point(weight, n)}" for n, weight in weights.items()]
            holds.append(f"({' + '.join(terms) or 0.0} <= {limit})")
        tests.append(code.let(" & ".join(holds)))
    return tests


def _fewest_left(network: Structure, code: Code) -> list[str]:
    """The fewest individuals that must go for a route on which species vanish, if there is one."""
    totals = [reduce(partial(code.apply, "+"), [f"x{n}" for n in route]) for route in network.vanishing]
    return [code.least(totals)] if totals else []


def _met(network: Structure, code: Code) -> str:
    """Whether the counts meet a route."""
    vanished = [f"({left} == 0.0)" for left in _fewest_left(network, code)]
    return code.let(" | ".join([*polytope_tests(network, code), *vanished]))


def _distances(network: Structure, code: Code) -> list[str]:
    """Numbers of which one is negative if the counts meet a route."""
    inside = [code.let(f"pick({test}, -1.0, 0.0)") for test in polytope_tests(network, code)]
    return [*inside, *(code.let(f"{n} - 1.0") for n in _fewest_left(network, code))]


def level_of(network: Structure, code: Code, level: Level) -> str:
    """With several axes, all but the part that is looked up."""
    return code.let(f"pick({_met(network, code)}, -inf, {weighted_sum(network, 0) if level == 1 else 0.0})")
