"""Write the numba source of a network's kernel: one block of steps for all lanes, with no branch in it.

A step is one of Gillespie's direct method (J. Comput. Phys. 22, 403, 1976). With the rates w_r and their sum
W, the time moves on by E/W for an exponential number E, and the reaction that fires is the first whose
running sum of rates passes U W for a uniform number U. In the generated code x0, x1, ... are the counts,
`p` the parameters, `q` the order parameter's table, `w` the workspace and j the lane.

Each step stores the new time and counts, and the level of the state that it left. The level is -inf where
a route is met. The time turns nan where a rate is not allowed, and infinite where nothing can happen.
"""

from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, count
from typing import Literal

import numpy as np

from fadeout.model import Floats, Mask, Model
from fadeout.model.expressions.tree import TIME, Expression, names
from fadeout.model.routes import Polytope
from fadeout.sampling.kernel import layout as at
from fadeout.sampling.kernel.code import Code, constants_first, has_factor

HEADER = """\
import math
from math import inf, nan

from numba import types

from fadeout.sampling.kernel.primitives import *

SIGNATURE = types.void(*[types.CPointer(types.float64)] * 3)


"""


@dataclass(frozen=True)
class Structure:
    """All that a kernel's source takes from a model. Parameter values are not part of it.

    Of the routes, `vanishing` lists the species that each needs at zero. The others make up `polytopes`, each
    given by the species in each of its inequalities, whose numbers are among the `kernel_parameters`.
    """

    species: tuple[str, ...]
    parameters: tuple[str, ...]
    rates: tuple[Expression, ...]
    changes: tuple[tuple[int, ...], ...]
    vanishing: tuple[tuple[int, ...], ...]
    polytopes: tuple[tuple[tuple[int, ...], ...], ...]

    @classmethod
    def of(cls, model: Model) -> "Structure":
        def used(weights: Floats | Mask) -> tuple[int, ...]:
            return tuple(weights.nonzero()[0].tolist())

        return cls(
            model.species,
            tuple(model.parameters),
            tuple(reaction.rate for reaction in model.reactions),
            tuple(reaction.change for reaction in model.reactions),
            tuple(used(target.species) for target in model.targets if target.vanishing),
            tuple(tuple(map(used, polytope.weights)) for polytope in _polytopes(model)),
        )

    @property
    def thinned(self) -> bool:
        return any(TIME in names(rate) for rate in self.rates)


def kernel_parameters(model: Model) -> Floats:
    """The model's parameters, then for each inequality its limit and its weights other than zero."""
    rows = (row for p in _polytopes(model) for row in zip(p.limits, p.weights, strict=True))
    extra = (number for limit, weights in rows for number in (limit, *weights[weights != 0]))
    return np.array([*model.parameters.values(), *extra], dtype=float)


def _polytopes(model: Model) -> list[Polytope]:
    return [polytope for target in model.targets if not target.vanishing for polytope in target.polytopes]


# What a kernel's levels are. The first two are for Gillespie's method, and tell nothing, or only whether a
# route is met. A number is for forward flux sampling, whose steps last their mean waiting time: it counts the
# axes of the order parameter.
#
# The order parameter's table opens with each axis: a weight for each species, then three more numbers. With
# one axis, the weighted sum is the level. With more, the level is linear in the sums, cell by cell of a grid.
# The three are then the sum's lowest value, its highest, and the place of a list that gives each whole value
# an offset. The offsets add up to the place of the cell's constant and slopes. Places are 64-bit integers.
Level = Literal["none", "routes"] | int


def source(network: Structure, shape: at.Shape, level: Level) -> str:
    """The source of a module whose `entry(workspace, parameters, table)` advances one block."""
    lanes, steps = shape
    state = {f"x{n}": at.COUNTS + n for n in range(len(network.species))} | {"t": at.TIME}

    def cell(field: int, row: int = 0, index: str = "i") -> str:
        return f"w[{field * shape.stride + row * lanes} + {index}]"

    def head(row: int) -> str:
        return cell(0, row, "j")

    every_lane, every_cell = f"for j in range({lanes}):", f"for i in range({steps * lanes}):"
    numbers = len(network.parameters) + sum(1 + len(row) for rows in network.polytopes for row in rows)
    lines = [f"p{n} = p[{n}]" for n in range(numbers)]
    axes, width = 0 if isinstance(level, str) else level, len(network.species) + 3
    lines += [f"q{n} = q[{n}]" for n in range(axes * width)]
    opening = [f"{name} = {cell(f, 0, 'j')} = {cell(f, steps, 'j')}" for name, f in state.items()]
    opening += [f"s{n} = bits({head(at.RANDOM + n)})" for n in range(4)]
    drawing = "word, s0, s1, s2, s3 = draw(s0, s1, s2, s3)"
    closing = [f"{head(at.RANDOM + n)} = real(s{n})" for n in range(4)]
    step = _step(network, level, head(at.WINDOW)) + [f"{cell(f, 1)} = {name}" for name, f in state.items()]
    if level != "none":
        step.append(f"{cell(at.LEVEL)} = level")
    if network.thinned:
        step += [f"{cell(at.PROPOSED)} = proposed", f"{cell(at.FIRED)} = fired"]

    if lanes == 1:
        # One run waits on its own last step, so the random numbers are free if they share its loop.
        lines += [
            "j = 0",
            *opening,
            *_nest(every_cell, drawing, "wait = exponential(*reduced(word))", *step),
            *closing,
        ]
    else:
        # Many runs are fastest in several short loops, which the processor overlaps better than a long one.
        # A step with no waiting time needs only half a word.
        uses = ["word", "swapped(word)"] if axes else ["word"]
        index = f"k * {len(uses) * lanes} + j"
        stores = [f"{cell(at.WORD, n, index)} = real({use})" for n, use in enumerate(uses)]
        words = _nest(f"for k in range({steps // len(uses)}):", drawing, *stores)
        lines += _nest(every_lane, *opening, *words, *closing)
        loads = [f"{name} = {cell(f)}" for name, f in state.items()] + [f"word = bits({cell(at.WORD)})"]
        parts = f"{cell(at.WAIT)}, {cell(at.LEVEL)}"
        if not axes:
            lines += _nest(every_cell, f"{parts} = reduced(bits({cell(at.WORD)}))")
        loads.append("wait = 1.0" if axes else f"wait = exponential({parts})")
        lines += _nest(f"for k in range({steps}):", *_nest(every_lane, f"i = k * {lanes} + j", *loads, *step))

    if axes > 1:
        lookup = [f"x{n} = {cell(at.COUNTS + n)}" for n in range(len(network.species))]
        offsets, terms = [], []
        for n in range(axes):
            low, high, start = (f"q{(n + 1) * width - m}" for m in (3, 2, 1))
            lookup += [f"y{n} = {_weighted_sum(network, n * width)}", f"z = pick(y{n} > {low}, y{n}, {low})"]
            lookup.append(f"z{n} = int(pick(z < {high}, z, {high}) - {low})")
            offsets.append(f"int(bits(q[int(bits({start})) + z{n}]))")
            terms.append(f"q[c + {n + 1}] * y{n}")
        lookup += [f"c = {' + '.join(offsets)}", f"{cell(at.LEVEL)} += q[c] + {' + '.join(terms)}"]
        lines += _nest(every_cell, *lookup)

    # A quiet lane's block is accounted for here, and the driver never looks at it.
    scan = [f"fired += {cell(at.FIRED)}"] if network.thinned else []
    if level != "none":
        scan += [f"v = {cell(at.LEVEL)}", "low = pick(v < low, v, low)", "high = pick(v > high, v, high)"]
    verdict = [
        f"low, high, fired = inf, -inf, {0.0 if network.thinned else float(steps)}",
        *(_nest(f"for k in range({steps}):", f"i = k * {lanes} + j", *scan) if scan else []),
        f"quiet = abs({cell(at.TIME, steps, 'j')}) <= {head(at.HORIZON)}",
        f"quiet &= (not low <= {head(at.TARGET)}) & (high < {head(at.CEILING)})",
        f"{head(at.ALARM)} = pick(quiet, 0.0, 1.0)",
        f"{head(at.STEPS)} += pick(quiet, {float(steps)}, 0.0)",
        f"{head(at.EVENTS)} += pick(quiet, fired, 0.0)",
        f"{head(at.LOWEST)} = min({head(at.LOWEST)}, pick(quiet, low, inf))",
    ]
    return HEADER + "\n".join(_nest("def entry(w, p, q):", *lines, *_nest(every_lane, *verdict))) + "\n"


def _nest(opening: str, *body: str) -> list[str]:
    return [opening, *(f"    {line}" for line in body)]


def _weighted_sum(network: Structure, first: int) -> str:
    return " + ".join(f"q{first + n} * x{n}" for n in range(len(network.species)))


def _polytope_tests(network: Structure, code: Code) -> list[str]:
    """For each polytope, the name of whether the counts lie in it."""
    numbers, tests = count(len(network.parameters)), []
    for rows in network.polytopes:
        holds = ["True"]
        for row in rows:
            limit = f"p{next(numbers)}"
            terms = [f"p{next(numbers)} * x{n}" for n in row]
            holds.append(f"({' + '.join(terms) or 0.0} <= {limit})")
        tests.append(code.let(" & ".join(holds)))
    return tests


def _step(network: Structure, level: Level, window: str) -> list[str]:
    """Code that takes `word`, `wait`, the time `t` and the counts `x0`, ... one step on, and sets `level`."""
    code = Code(network.species)
    results: dict[str, str] = {}
    add = partial(code.apply, "+")

    def least(values: list[str]) -> str:
        return reduce(lambda a, b: code.let(f"pick({a} < {b}, {a}, {b})"), values)

    counts = [f"x{n}" for n in range(len(network.species))]
    variables = {name: f"p{n}" for n, name in enumerate(network.parameters)}
    variables.update(zip(network.species, counts, strict=True))
    expressions = [constants_first(rate, set(network.parameters)) for rate in network.rates]

    if network.thinned:
        # Thinning (Lewis and Shedler, 1979) under a bound that holds over the lane's own window of time.
        # The window halves if a proposal is rejected, and doubles if it holds none, down to the last bit.
        narrowest = code.let("t * 4e-16 + 1e-300")
        width = code.apply("max", code.let(window), narrowest)
        end = add("t", width)
        bounds = [code.upper_bound(rate, variables, ("t", end)) for rate in expressions]
        bound = reduce(add, [code.let(f"pick({b} <= 0.0, 0.0, {b})") for b in bounds])
        delay, bounded = code.let(f"wait / {bound}"), code.let(f"{bound} < inf")
        inside = code.let(f"{bounded} & ({delay} < {width})")
        # With no bound the lane waits for a narrower window, unless the clock cannot resolve one.
        passed = code.let(f"(not {inside}) & ({bounded} | ({width} <= {narrowest}))")
        variables[TIME] = later = code.let(f"pick({inside}, t + {delay}, pick({passed}, {end}, t))")

    rates = [code.value(rate, variables) for rate in expressions]
    sums = list(accumulate(rates, add))
    mark = code.let(f"uniform(word) * {bound if network.thinned else sums[-1]}")
    if network.thinned:
        fired = code.let(f"{inside} & ({mark} < {sums[-1]})")
        results[window] = f"{width} * pick({fired}, 1.0, pick({passed}, 2.0, 0.5))"
        results["proposed"], results["fired"] = later, f"pick({fired}, 1.0, 0.0)"
    else:
        later = code.let(f"t + wait / {sums[-1]}")

    doubtful = []
    for n, (name, x) in enumerate(zip(network.species, counts, strict=True)):
        changes = [change[n] for change in network.changes]
        jump = f"{changes[-1]:.1f}"
        for j in reversed(range(len(rates) - 1)):
            if changes[j] != changes[j + 1]:
                jump = code.let(f"pick({mark} < {sums[j]}, {changes[j]:.1f}, {jump})")
        results[x] = add(x, code.let(f"pick({fired}, {jump}, 0.0)") if network.thinned else jump)
        if any(c < -has_factor(rate, name) for c, rate in zip(changes, expressions, strict=True)):
            doubtful.append(results[x])
    allowed = f"({sums[-1]} < inf)"
    if signed := [rate for rate in rates if rate not in counts]:
        allowed += f" & ({least(signed)} >= 0.0)"
    if doubtful:
        # With all rates zero nothing fires, so the counts that the last reaction would lower are no fault.
        allowed += f" & (({least(doubtful)} >= 0.0) | ({sums[-1]} == 0.0))"
    results["t"] = f"pick({allowed}, {later}, nan)"

    height = _weighted_sum(network, 0) if level == 1 else "0.0"
    met = _polytope_tests(network, code)
    if network.vanishing:
        left = least([reduce(add, [counts[n] for n in route]) for route in network.vanishing])
        met.append(f"({left} == 0.0)")
    results["level"] = code.let(f"pick({' | '.join(met)}, -inf, {height})")
    # Every result is worked out before any of the old state is overwritten.
    updates = [f"{place} = {code.let(value)}" for place, value in results.items()]
    return code.lines() + updates
