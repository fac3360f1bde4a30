"""Whether a file's amounts make sense as counts, and its kinetic laws as propensities."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fadeout.io.mistakes import listing
from fadeout.model.expressions.intervals import enclose
from fadeout.model.expressions.tree import TIME, Call, Expression, evaluate, names, walk
from fadeout.model.formats.sbml.file import File, title
from fadeout.model.network import MAX_COUNT, Floats, Mask, Network

# Amounts that are not whole, with none above this, are fractions, percentages or concentrations.
LARGEST_FRACTION = 100
# A product such as 0.333333 * 3 is meant to be whole: to this part of itself, and of one individual.
WHOLE, WHOLE_AT_MOST = 1e-6, 0.01
# A proposed scale gives the largest species at least this count.
PROPOSED_COUNT = 1000
# The search for a negative rate: its walkers, their steps for each reaction, and the lengths of a step.
WALKERS, STEPS, STRIDES = 256, 20, (1, 1, 2, 30, 1e3, 1e6, 1e12)
LATEST_TIME = 1e4

SPLIT = 'write each as its own reaction, with reversible="false" and a rate that cannot be negative'


def _fractional(counts: Floats) -> Mask:
    return np.abs(counts - np.rint(counts)) > np.minimum(WHOLE * np.abs(counts), WHOLE_AT_MOST)


def _are_fractions(counts: Floats) -> bool:
    return bool(_fractional(counts).any() and counts.max() <= LARGEST_FRACTION)


def check_counts(file: File, model: Network, as_written: Floats, species: Sequence[Any]) -> None:
    """`as_written` are the starting counts at the file's own parameter values."""
    counts = model.given_start()
    scale = model.parameters[model.size] if model.size else 1.0

    def proposal() -> str:
        needed = max(1 / counts[counts > 0].min(initial=1), PROPOSED_COUNT / max(counts.max(), 1))
        needed = min(needed, MAX_COUNT / 10 / max(counts.max(), 1))
        return f"--scale 1e{math.ceil(math.log10(scale * needed) - WHOLE)}"

    def listed(chosen: Mask) -> str:
        return listing(f"{model.species[i]} = {counts[i]:.9g}" for i in np.flatnonzero(chosen))

    if model.size is None and _are_fractions(counts) and _are_fractions(as_written):
        first = int(_fractional(counts).argmax())
        file.refuse(
            species[first],
            f"the initial amount {counts[first]:g} is not a whole number, so the amounts seem to be "
            "fractions or concentrations; say how many individuals an amount of 1 stands for, "
            f"as with {proposal()}",
        )
    lost = (counts > 0) & (counts < 0.5)
    if model.size is None and (rounded := _fractional(counts) & ~lost).any():
        file.notes.append(f"these starting counts are rounded to whole numbers: {listed(rounded)}")
    if lost.any():
        advice = f"; the scale {scale:g} is too small for them, so try {proposal()}" if model.size else ""
        file.notes.append(f"these starting counts are rounded to 0: {listed(lost)}{advice}")
    if any(_in_moles(file.model, one) for one in species):
        meaning = f"{scale:g} individuals" if model.size else "one individual; --scale gives another number"
        file.notes.append(f"the file's amounts are in moles or parts of one, but 1 is read as {meaning}")


def _in_moles(sbml: Any, species: Any) -> bool:
    unit = species.getSubstanceUnits() or (sbml.getSubstanceUnits() if sbml.getLevel() >= 3 else "substance")
    if (definition := sbml.getUnitDefinition(unit)) is not None:
        return any(part.isMole() for part in definition.getListOfUnits())
    return unit == "mole" or (unit == "substance" and sbml.getLevel() < 3)


def check_rates(file: File, model: Network, reactions: Sequence[Any]) -> None:
    """Refuse a net rate: the difference of two propensities does not give their sum, which is the noise."""
    start = model.rounded_start()
    rng = np.random.default_rng(0)
    # Level 2 calls every reaction reversible by default, so the flag alone proves nothing.
    anywhere = dict.fromkeys((*model.species, TIME), (0.0, float(MAX_COUNT)))
    doubtful = any(
        element.getReversible() and enclose(reaction.rate, model.parameters, anywhere)[0] < 0
        for reaction, element in zip(model.reactions, reactions, strict=True)
    )
    states = _wander(model, start, rng) if doubtful else start[None]
    times = LATEST_TIME ** rng.uniform(-1, 1, len(states))

    def values(rate: Expression, counts: Floats, time: Any) -> Any:
        return evaluate(
            rate, {**model.parameters, **dict(zip(model.species, counts.T, strict=True)), TIME: time}
        )

    for reaction, element in zip(model.reactions, reactions, strict=True):
        subtracted = [
            n.arguments[1] for n in walk(reaction.rate) if isinstance(n, Call) and n.function == "-"
        ]
        if element.getReversible():
            # Without a term to be its reverse direction, a law such as sin(t)*X is meant only for a while.
            moments = (0.0, times) if any(names(term) for term in subtracted) else (0.0,)
            if any(np.any(values(reaction.rate, states, time) < 0) for time in moments):
                cause = "a reversible reaction's net rate does not give the noise of its two directions"
                file.refuse(element, f"{cause}; {SPLIT}")
            if _subtracts_counts(reaction.rate, model.species):
                file.notes.append(
                    f"the {title(element)} is marked reversible and its law is a difference, but one that "
                    "does not turn negative, so it is read as running one way"
                )
        if (rate := values(reaction.rate, start, 0.0)) < 0:
            cause = f"the rate is {rate:g} at the start, so it is a net rate, of a gain and a loss"
            file.refuse(element, f"{cause}; {SPLIT}")


def _subtracts_counts(law: Expression, species: Sequence[str]) -> bool:
    """Whether a term with a count is subtracted, other than within a condition or a function."""
    if not isinstance(law, Call) or law.function not in ("+", "-", "*", "/"):
        return False
    steps = any(isinstance(node, Call) and node.function == "step" for node in walk(law.arguments[1]))
    if law.function == "-" and names(law.arguments[1]) & set(species) and not steps:
        return True
    return any(_subtracts_counts(argument, species) for argument in law.arguments)


def _wander(model: Network, start: Floats, rng: np.random.Generator) -> Floats:
    """States, near and far, with the conserved totals of `start`: reactions fire either way, in strides."""
    states, found = np.tile(start, (WALKERS, 1)), []
    for step in range(STEPS * len(model.reactions)):
        moves = rng.choice(model.changes, WALKERS) * rng.choice([-1, 1], (WALKERS, 1))
        room = np.where(moves < 0, states // np.maximum(-moves, 1), np.inf).min(axis=1)
        states = states + moves * np.minimum(room, rng.choice(STRIDES, WALKERS))[:, None]
        if step % len(model.reactions) == 0:
            found.append(states)
    return np.concatenate(found)
