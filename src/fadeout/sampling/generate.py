"""Write the numba source of a network's kernel: one block of steps for all lanes, with no branch in it.

Each step stores the new time and counts, and the level of the state that it left. The level is -inf where
a route is met. The time turns nan where a rate is not allowed, and inf where nothing can happen any more.
"""

from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate

from fadeout.model import Model
from fadeout.model.expression import TIME, Expression, names
from fadeout.sampling import layout as at
from fadeout.sampling.rates import Code, constants_first

TEMPLATE = """\
import math
from math import inf, nan

from numba import types

from fadeout.sampling.primitives import bits, draw, exp, minus_log, pick, real

SIGNATURE = types.void(types.CPointer(types.float64), types.CPointer(types.float64))


def entry(w, p):
    {constants}
    for j in range({lanes}):
        {carry}
    for k in range({steps}):
        for j in range({lanes}):
            i = k * {lanes} + j
            {draws}
    {waits}
    for k in range({steps}):
        for j in range({lanes}):
            i = k * {lanes} + j
            {step}
"""


@dataclass(frozen=True)
class Network:
    """All that a kernel's source depends on. Parameter values are not part of it."""

    species: tuple[str, ...]
    parameters: tuple[str, ...]
    rates: tuple[Expression, ...]
    changes: tuple[tuple[int, ...], ...]
    routes: tuple[tuple[str, ...], ...]

    @classmethod
    def of(cls, model: Model) -> "Network":
        rates = tuple(reaction.rate for reaction in model.reactions)
        changes = tuple(reaction.change for reaction in model.reactions)
        return cls(model.species, tuple(model.parameters), rates, changes, tuple(model.routes.values()))


def source(network: Network, shape: at.Shape, forms: int, roots: bool) -> str:
    """The source of a module whose `entry(workspace, parameters)` advances one block.

    With `forms` = 0 it is a Gillespie kernel. Otherwise it is one for forward flux sampling: each step lasts
    its mean waiting time, and the level is the least of that many linear forms in the counts, or in their
    square `roots`. Their coefficients, each form's constant first, follow the model's parameters.
    """
    lanes, steps, stride = shape.lanes, shape.steps, shape.stride
    count = len(network.parameters) + forms * (1 + len(network.species))
    moving = [(at.TIME + i) * stride for i in range(1 + len(network.species))]
    carry = [f"w[{field} + j] = w[{field + steps * lanes} + j]" for field in moving]
    carry += [f"w[{at.LOW * lanes} + j] = inf", f"w[{at.HIGH * lanes} + j] = -inf"]

    words = [f"w[{(at.RANDOM + n) * lanes} + j]" for n in range(4)]
    draws = [f"s{n} = bits({word})" for n, word in enumerate(words)]
    for field in (at.CHOICE,) if forms else (at.CHOICE, at.WAIT):
        draws.append(f"w[{field * stride} + i], s0, s1, s2, s3 = draw(s0, s1, s2, s3)")
    draws += [f"{word} = real(s{n})" for n, word in enumerate(words)]
    wait = f"w[{at.WAIT * stride} + i]"
    waits = [] if forms else [f"for i in range({steps * lanes}):", f"    {wait} = minus_log({wait})"]

    def indented(lines: list[str], depth: int) -> str:
        return ("\n" + "    " * depth).join(lines)

    return TEMPLATE.format(
        lanes=lanes,
        steps=steps,
        constants=indented([f"p{n} = p[{n}]" for n in range(count)], 1),
        carry=indented(carry, 2),
        draws=indented(draws, 3),
        waits=indented(waits, 1),
        step=indented(_step(network, shape, forms, roots), 3),
    )


def _step(network: Network, shape: at.Shape, forms: int, roots: bool) -> list[str]:
    code = Code()
    stores: dict[str, str] = {}

    def cell(field: int, row: int = 0) -> str:
        return f"w[{field * shape.stride + row * shape.lanes} + i]"

    def least(values: list[str]) -> str:
        return reduce(lambda a, b: code.let(f"pick({a} < {b}, {a}, {b})"), values)

    add = partial(code.apply, "+")
    counts = [code.let(cell(at.COUNTS + n)) for n in range(len(network.species))]
    time, choice = code.let(cell(at.TIME)), code.let(cell(at.CHOICE))
    wait = "1.0" if forms else code.let(cell(at.WAIT))
    variables = {name: f"p{n}" for n, name in enumerate(network.parameters)}
    variables.update(zip(network.species, counts, strict=True))
    expressions = [constants_first(rate, set(network.parameters)) for rate in network.rates]

    thinned = any(TIME in names(rate) for rate in expressions)
    if thinned:
        # Thinning (Lewis and Shedler, 1979) under a bound that holds over the lane's own window of time.
        window = f"w[{at.WINDOW * shape.lanes} + j]"
        narrowest = code.let(f"{time} * 4e-16 + 1e-300")
        width = code.apply("max", code.let(window), narrowest)
        end = add(time, width)
        bounds = [code.upper_bound(rate, variables, (time, end)) for rate in expressions]
        bound = reduce(add, [code.let(f"pick({b} <= 0.0, 0.0, {b})") for b in bounds])
        delay = code.let(f"{wait} / {bound}")
        bounded = code.let(f"{bound} < inf")
        inside = code.let(f"{bounded} & ({delay} < {width})")
        # With no bound the lane waits for a narrower window, unless the clock cannot resolve one.
        passed = code.let(f"(not {inside}) & ({bounded} | ({width} <= {narrowest}))")
        variables[TIME] = later = code.let(f"pick({inside}, {time} + {delay}, pick({passed}, {end}, {time}))")

    rates = [code.value(rate, variables) for rate in expressions]
    sums = list(accumulate(rates, add))
    mark = code.let(f"{choice} * {bound if thinned else sums[-1]}")
    if thinned:
        fired = code.let(f"{inside} & ({mark} < {sums[-1]})")
        stores[window] = f"{width} * pick({fired}, 1.0, pick({passed}, 2.0, 0.5))"
        stores[cell(at.PROPOSED)], stores[cell(at.FIRED)] = later, f"pick({fired}, 1.0, 0.0)"
    else:
        later = code.let(f"{time} + {wait} / abs({sums[-1]})")

    lowered = []
    for n, count in enumerate(counts):
        changes = [change[n] for change in network.changes]
        jump = f"{changes[-1]:.1f}"
        for j in reversed(range(len(rates) - 1)):
            if changes[j] != changes[j + 1]:
                jump = code.let(f"pick({mark} < {sums[j]}, {changes[j]:.1f}, {jump})")
        if thinned:
            jump = code.let(f"pick({fired}, {jump}, 0.0)")
        stores[cell(at.COUNTS + n, 1)] = new = add(count, jump)
        if min(changes) < 0:
            lowered.append(new)
    # With all rates zero no reaction fires, so the counts that the last one would lower are no fault.
    allowed = f"({least(rates)} >= 0.0) & ({sums[-1]} < inf)"
    if lowered:
        allowed += f" & (({least(lowered)} >= 0.0) | ({sums[-1]} == 0.0))"
    stores[cell(at.TIME, 1)] = f"pick({allowed}, {later}, nan)"

    level = "0.0"
    if forms:
        features = [code.apply("sqrt", count) for count in counts] if roots else counts
        first, size = len(network.parameters), 1 + len(counts)
        level = least(
            [
                code.let(" + ".join([f"p{n}", *(f"p{n + 1 + m} * {x}" for m, x in enumerate(features))]))
                for n in range(first, first + forms * size, size)
            ]
        )
    left = least([reduce(add, [variables[name] for name in route]) for route in network.routes])
    stores[cell(at.LEVEL)] = level = code.let(f"pick({left} == 0.0, -inf, {level})")
    # Written so that the nan of a step past an invalid one is ignored.
    for row, order in [(at.LOW, "<"), (at.HIGH, ">")][: 2 if forms else 1]:
        extreme = f"w[{row * shape.lanes} + j]"
        stores[extreme] = f"pick({level} {order} {extreme}, {level}, {extreme})"
    return code.lines() + [f"{place} = {value}" for place, value in stores.items()]
