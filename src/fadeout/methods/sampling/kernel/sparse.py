"""The tables and the source of a large network's kernel. `stepper` has the step itself.

A large network repeats a few kinds of rate, such as a constant times a count. Only those *forms* are
compiled. Each reaction has a record of its form and of the constants and species that fill it in, so the time
to compile does not grow with the network.
"""

from collections.abc import Iterable

import numpy as np

from fadeout.io.caching import cached_property
from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel.code import HEADER, Code, constants_first, level_lookup, nest
from fadeout.methods.sampling.kernel.structure import Level
from fadeout.model import Floats, Model
from fadeout.model.expressions.tree import Call, Expression, names
from fadeout.model.routes import Polytope

# An event costs as much here as `dense` pays for BREAK_EVEN reactions, and PER_UPDATE more for each rate that
# it changes. These lie between the figures for one run and for many, since both must take the same kernel.
BREAK_EVEN, PER_UPDATE = 24, 4

# Whole numbers in a table are places or counts, and are stored as 64-bit integers.
Entry = int | float


class Network:
    """A model's reactions as records, and which rates each of them changes."""

    def __init__(self, model: Model) -> None:
        self.model, self.index = model, {name: n for n, name in enumerate(model.species)}

    def __hash__(self) -> int:
        return id(self.model)

    def __eq__(self, other: object) -> bool:
        """For caches: comparing the contents of two large models takes as long as a small batch."""
        return isinstance(other, Network) and other.model is self.model

    @cached_property
    def dependents(self) -> list[list[int]]:
        readers = [uses.nonzero()[0].tolist() for uses in self.model.rate_species.T]
        return [sorted({r for n in change.nonzero()[0] for r in readers[n]}) for change in self.model.changes]

    @property
    def pays(self) -> bool:
        """Whether this kernel is the faster one. Rates that use `t` all change all the time."""
        reactions = len(self.model.reactions)
        if self.model.time_dependent or reactions <= BREAK_EVEN:
            return False
        return reactions > BREAK_EVEN + PER_UPDATE * sum(map(len, self.dependents)) / reactions

    @cached_property
    def _records(self) -> tuple[list[Expression], list[list[Entry]]]:
        """The forms, whose names x1, c2, ... are counts and constants by their place in a record."""
        forms: dict[Expression, int] = {}
        records = []
        for rate in self.model.rates:
            record: list[Entry] = [0]
            form = self._form(constants_first(rate, set(self.model.parameters)), record, {})
            records.append([forms.setdefault(form, len(forms)), *record[1:]])
        return list(forms), records

    def _form(self, rate: Expression, record: list[Entry], seen: dict[str, str]) -> Expression:
        if isinstance(rate, Call):
            # A written exponent stays, since a whole one is compiled to products.
            kept = (
                rate.arguments[1:] if rate.function == "**" and isinstance(rate.arguments[1], float) else ()
            )
            others = rate.arguments[: len(rate.arguments) - len(kept)]
            return Call(rate.function, (*(self._form(part, record, seen) for part in others), *kept))
        if isinstance(rate, str) and rate in self.index:
            if rate not in seen:
                seen[rate] = f"x{len(record)}"
                record.append(self.index[rate])
            return seen[rate]
        record.append(float(self.model.parameters[rate] if isinstance(rate, str) else rate))
        return f"c{len(record) - 1}"

    def source(self, shape: at.Shape, level: Level) -> str:
        """The source of a module whose `entry(workspace, parameters, table)` advances one block."""
        branches = []
        for number, form in enumerate(self._records[0]):
            counts = {name for name in names(form) if name[0] == "x"}
            code = Code(counts)
            slots = {
                name: f"x[whole(record[{name[1:]}])]" if name in counts else f"record[{name[1:]}]"
                for name in names(form)
            }
            value = code.value(form, slots)
            branches += nest(f"if form == {number}:", *code.lines(), f"return {value}")

        axes = 0 if isinstance(level, str) else level
        tests, row = [], axes
        for polytope in self._polytopes(level):
            rows = range(row, row := row + len(polytope.limits))
            tests.append(" & ".join(["True", *(f"(y[{n}] <= limits[{n - axes}])" for n in rows)]))
        lookup, height = level_lookup(axes, len(self.index), "y[{}]", "q[{}]")
        lines = [
            "from fadeout.methods.sampling.kernel.layout import Shape",
            "from fadeout.methods.sampling.kernel.stepper import kernel",
            "@inlined",
            *nest("def rate(record, x):", "form = whole(record[0])", *branches, "return nan"),
            "@inlined",
            *nest(
                "def level(y, limits, q):",
                *lookup,
                f"return pick({' | '.join(tests) or False}, -inf, {height})",
            ),
            f"entry = kernel(rate, level, {shape!r}, {row}, timed={not axes})",
        ]
        return HEADER + "\n".join(lines) + "\n"

    def tables(self, level: Level, axes: Floats) -> tuple[Floats, int]:
        """The kernel's parameters, as `layout` describes them, and the doubles that each lane needs.

        `axes` has the weights of the order parameter's sums of counts.
        """
        changes, polytopes = self.model.changes, self._polytopes(level)
        (reactions, species), weights = changes.shape, np.vstack([axes, *(p.weights for p in polytopes)])
        leaves = 4 ** max(((reactions - 1).bit_length() + 1) // 2, 1)
        table: list[Entry] = [0] * (at.EVENT_TABLE + (reactions + 2) * at.EVENT_SIZE)

        def append(entries: Iterable[Entry]) -> int:
            first = len(table)
            table.extend([*entries, at.END])
            return first

        def pairs(values: Floats, first: int = 0) -> list[Entry]:
            return [entry for n in values.nonzero()[0] for entry in (first + int(n), float(values[n]))]

        records = [append(record) for record in self._records[1]]
        still = np.zeros(species)
        events = [*zip(changes, self.dependents, strict=True), (still, []), (still, range(reactions))]
        for number, (change, rates) in enumerate(events):
            nodes = {(leaves + r) >> shift for r in rates for shift in range(2, leaves.bit_length() - 2, 2)}
            first = at.EVENT_TABLE + number * at.EVENT_SIZE
            table[first : first + at.EVENT_SIZE] = [
                append(pairs(change)),
                append(pairs((weights[:, change != 0] * change[change != 0]).sum(axis=1), species)),
                append(entry for r in rates for entry in (leaves + r, records[r])),
                append(sorted(nodes, reverse=True)),
            ]
        table[at.LIMITS] = append(float(limit) for polytope in polytopes for limit in polytope.limits)
        table[at.WEIGHTS] = len(table)
        for terms in map(pairs, weights):
            append(terms)
        # Whole cache lines of 8 doubles, so that no node's children straddle two.
        room = 4 * leaves + -(-(species + len(weights)) // 8) * 8
        table[: at.ROOM + 1] = species, reactions, leaves, room
        packed = np.array(table, dtype=float)
        places = np.array([isinstance(entry, int) for entry in table])
        packed.view(np.int64)[places] = packed[places]
        return packed, room

    def _polytopes(self, level: Level) -> list[Polytope]:
        return [] if level == "none" else [p for target in self.model.targets for p in target.polytopes]
