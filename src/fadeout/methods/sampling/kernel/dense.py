"""Write the numba source of a small network's kernel: one block of steps for all lanes, in vector loops.

Each step stores the new time and counts, and the level of the state that it left. The level is -inf where
a route is met. The time turns nan where a rate is not allowed, and infinite where nothing can happen.
In the code `p` is the parameters, `q` the order parameter's table, `w` the workspace and j the lane.
"""

from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel import leap
from fadeout.methods.sampling.kernel.code import DRAW, HEADER, Code, level_lookup, nest
from fadeout.methods.sampling.kernel.event import Event, level_of, weighted_sum
from fadeout.methods.sampling.kernel.structure import Level, Structure


def source(
    network: Structure, shape: at.Shape, level: Level, look_every: int = 1, leaps: bool = False
) -> str:
    """The source of a module whose `entry(workspace, parameters, table)` advances one block.

    In forward flux sampling a step may be `look_every` events, an even number, or else a leap.
    """
    block = _Block(network, shape, level)
    numbers = len(network.parameters) + sum(1 + len(row) for rows in network.polytopes for row in rows)
    lines = [f"p{n} = p[{n}]" for n in range(numbers)]
    lines += [f"q{n} = q[{n}]" for n in range(block.axes * (len(network.species) + 3))]
    if leaps:
        lines += block.leaps()
    elif look_every > 1:
        lines += block.long_steps(look_every)
    else:
        lines += block.one_lane() if shape.lanes == 1 else block.many_lanes()
    return HEADER + "\n".join(nest("def entry(w, p, q):", *lines, *block.lookup(), *block.verdict())) + "\n"


class _Block:
    """The parts of a kernel, as lines of code."""

    def __init__(self, network: Structure, shape: at.Shape, level: Level) -> None:
        self.network, self.shape, self.level = network, shape, level
        self.axes = 0 if isinstance(level, str) else level
        self.counts = {f"x{n}": at.COUNTS + n for n in range(len(network.species))}
        self.state = self.counts | {"t": at.TIME}
        self.opening = [
            f"{name} = {self.cell(f, 0, 'j')} = {self.cell(f, shape.steps, 'j')}"
            for name, f in self.state.items()
        ]
        self.seeding = [f"s{n} = bits({self.head(at.RANDOM + n)})" for n in range(4)]
        self.closing = [f"{self.head(at.RANDOM + n)} = real(s{n})" for n in range(4)]

    def cell(self, field: int, row: int = 0, index: str = "i") -> str:
        return f"w[{field * self.shape.stride + row * self.shape.lanes} + {index}]"

    def head(self, row: int) -> str:
        return self.cell(0, row, "j")

    def every_lane(self, *body: str) -> list[str]:
        return nest(f"for j in range({self.shape.lanes}):", *body)

    def every_step(self, *body: str) -> list[str]:
        return nest(f"for k in range({self.shape.steps}):", *body)

    def every_cell(self, *body: str) -> list[str]:
        return nest(f"for i in range({self.shape.steps * self.shape.lanes}):", *body)

    def event(self) -> Event:
        return Event(self.network, self.head(at.WINDOW))

    def step(self) -> list[str]:
        lines = self.event().checked(self.level) + [f"{self.cell(f, 1)} = {x}" for x, f in self.state.items()]
        if self.level != "none":
            lines.append(f"{self.cell(at.LEVEL)} = level")
        if self.network.thinned:
            lines += [f"{self.cell(at.PROPOSED)} = proposed", f"{self.cell(at.FIRED)} = fired"]
        return lines

    def one_lane(self) -> list[str]:
        """One run waits on its own last step, so the random numbers are free if they share its loop."""
        steps = self.every_cell(DRAW, "wait = exponential(*reduced(word))", *self.step())
        return ["j = 0", *self.opening, *self.seeding, *steps, *self.closing]

    def many_lanes(self) -> list[str]:
        """Several short loops are fastest, since the processor overlaps them better than a long one."""
        (lanes, steps), cell = self.shape, self.cell
        # A step with no waiting time needs only half a word.
        uses = ["word", "swapped(word)"] if self.axes else ["word"]
        index = f"k * {len(uses) * lanes} + j"
        stores = [f"{cell(at.WORD, n, index)} = real({use})" for n, use in enumerate(uses)]
        words = nest(f"for k in range({steps // len(uses)}):", DRAW, *stores)
        lines = self.every_lane(*self.opening, *self.seeding, *words, *self.closing)
        loads = [f"{name} = {cell(f)}" for name, f in self.state.items()] + [f"word = bits({cell(at.WORD)})"]
        parts = f"{cell(at.WAIT)}, {cell(at.LEVEL)}"
        if not self.axes:
            lines += self.every_cell(f"{parts} = reduced(bits({cell(at.WORD)}))")
        loads.append("wait = 1.0" if self.axes else f"wait = exponential({parts})")
        return lines + self.every_step(*self.every_lane(f"i = k * {lanes} + j", *loads, *self.step()))

    def long_steps(self, events: int) -> list[str]:
        """Steps of `events` events each, which move the last row on in place.

        They go unchecked. Only if that has taken a lane past a route or a fault is the step done again, with
        the same random numbers, so that the lane halts there.
        """
        assert self.axes and not self.network.thinned
        cell, here = self.cell, f"i = k * {self.shape.lanes} + j"
        now = {name: cell(f, self.shape.steps, "j") for name, f in self.state.items()}
        word, margin = cell(at.WORD, 0, "j"), cell(at.WORD, 1, "j")
        saved = {now[name]: cell(f) for name, f in self.state.items()}
        saved |= {self.head(at.RANDOM + n): cell(at.WORD, 2 + n, "j") for n in range(4)}

        def step(event: list[str], state: dict[str, str]) -> list[str]:
            drawing = self.every_lane(*self.seeding, DRAW, f"{word} = real(word)", *self.closing)
            moving = self.every_lane(
                *(f"{name} = {place}" for name, place in state.items()),
                f"word, wait, first = bits({word}), 1.0, m == 0",
                *event,
                *(f"{place} = {name}" for name, place in state.items()),
                f"{word} = real(swapped(word))",
            )
            return nest(f"for m in range({events}):", *nest("if m % 2 == 0:", *drawing), *moving)

        trouble = f"({self.head(at.JOB)} >= 0) & ((whole({margin}) < 0) | (not {now['t']} < inf))"
        return [
            *self.every_step(
                *self.every_lane(here, f"{margin} = 0.0", *(f"{b} = {a}" for a, b in saved.items())),
                *step(self.event().unchecked(), now | {"margin": margin}),
                "again = False",
                *self.every_lane(f"again |= {trouble}"),
                *nest(
                    "if again:",
                    *self.every_lane(here, *(f"{a} = {b}" for a, b in saved.items())),
                    *step(self.event().halting(), now),
                ),
            ),
            *self._levels(),
        ]

    def leaps(self) -> list[str]:
        assert self.axes and not self.network.thinned
        shape = self.shape
        before, after = ({name: self.cell(f, row) for name, f in self.state.items()} for row in (0, 1))
        scratch = (at.COUNTS + len(self.counts)) * shape.stride
        step = leap.Leap(self.network, shape.lanes, scratch).lines(before, after, self.seeding, self.closing)
        return [*self.every_lane(*self.opening), *self.every_step(*step), *self._levels()]

    def _levels(self) -> list[str]:
        code = Code()
        level = level_of(self.network, code, self.level)
        return self.every_cell(*self._load_counts(), *code.lines(), f"{self.cell(at.LEVEL)} = {level}")

    def lookup(self) -> list[str]:
        """The tabulated part of each step's level."""
        if self.axes < 2:
            return []
        species = len(self.counts)
        lines, height = level_lookup(self.axes, species, "y{}", "q{}")
        sums = [f"y{n} = {weighted_sum(self.network, n * (species + 3))}" for n in range(self.axes)]
        return self.every_cell(*self._load_counts(), *sums, *lines, f"{self.cell(at.LEVEL)} += {height}")

    def verdict(self) -> list[str]:
        """A quiet lane's block is accounted for here, and the driver never looks at it."""
        (lanes, steps), cell, head, thinned = self.shape, self.cell, self.head, self.network.thinned
        scan = [f"fired += {cell(at.FIRED)}"] if thinned else []
        if self.level != "none":
            scan += [f"v = {cell(at.LEVEL)}", "low = pick(v < low, v, low)", "high = pick(v > high, v, high)"]
        return self.every_lane(
            f"low, high, fired = inf, -inf, {0.0 if thinned else float(steps)}",
            *(self.every_step(f"i = k * {lanes} + j", *scan) if scan else []),
            f"quiet = abs({cell(at.TIME, steps, 'j')}) <= {head(at.HORIZON)}",
            f"quiet &= (not low <= {head(at.TARGET)}) & (high < {head(at.CEILING)})",
            f"{head(at.ALARM)} = pick(quiet, 0.0, 1.0)",
            f"{head(at.STEPS)} += pick(quiet, {float(steps)}, 0.0)",
            f"{head(at.EVENTS)} += pick(quiet, fired, 0.0)",
            f"{head(at.LOWEST)} = pick(quiet & (low < {head(at.LOWEST)}), low, {head(at.LOWEST)})",
        )

    def _load_counts(self) -> list[str]:
        return [f"{name} = {self.cell(f)}" for name, f in self.counts.items()]
