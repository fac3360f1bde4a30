"""Whether a file's amounts make sense as counts, and its kinetic laws as propensities."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import libsbml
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
    meaning = f"{scale:g} individuals" if model.size else "one individual"
    for unit in dict.fromkeys(_unit(file.model, one) for one in species):
        if isinstance(unit, str):
            advice = "" if model.size else "; --scale gives another number"
            file.notes.append(f"the file's amounts are in {unit}, but 1 is read as {meaning}{advice}")
        elif unit is not None and not math.isclose(unit, 1) and not math.isclose(unit, scale):
            file.notes.append(
                f"the file's amounts are in units of {unit:g} individuals, but 1 is read as {meaning}; "
                f"--scale {unit:g} gives the file's meaning"
            )


def _unit(sbml: Any, species: Any) -> float | str | None:
    """The number of individuals in the unit of a species' amount, or words for a unit that is no count."""
    default = (sbml.getSubstanceUnits() or sbml.getExtentUnits()) if sbml.getLevel() >= 3 else "substance"
    name = species.getSubstanceUnits() or default
    if (definition := sbml.getUnitDefinition(name)) is not None:
        parts = definition.getListOfUnits()
        kinds = {libsbml.UnitKind_toString(part.getKind()) for part in parts}
    else:
        parts, kinds = [], {"mole" if name == "substance" and sbml.getLevel() < 3 else name}
    if kinds & {"mole", "avogadro"}:
        return "moles or parts of one"
    if kinds & {"gram", "kilogram"}:
        return "units of mass"
    with np.errstate(all="ignore"):
        size = np.prod(
            [(p.getMultiplier() * np.float_power(10, p.getScale())) ** p.getExponentAsDouble() for p in parts]
        )
    return float(size) if 0 < size < math.inf else None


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

    occupied = {**model.parameters, **dict(zip(model.species, start + 1.0, strict=True)), TIME: 0.0}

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
            if _may_be_net(reaction.rate, set(model.species), occupied):
                file.notes.append(
                    f"the {title(element)} is marked reversible and its law is a difference, but one that "
                    "does not turn negative, so it is read as running one way; if it is the net rate of two "
                    f"directions, that leaves out part of their noise, so {SPLIT}"
                )
        if (rate := values(reaction.rate, start, 0.0)) < 0:
            cause = f"the rate is {rate:g} at the start, so it is a net rate, of a gain and a loss"
            file.refuse(element, f"{cause}; {SPLIT}")


def _may_be_net(law: Expression, species: set[str], values: Mapping[str, float]) -> bool:
    """Whether the law, multiplied out, may be a forward rate less a backward one, as (d - b)*X is.

    Two differences are usual in a one-way law: X - 1, which counts pairs, and 1 - p, a complementary share.
    `values` are positive counts and the parameters, and tell which term of a sum is negative.
    """
    if not isinstance(law, Call) or law.function not in ("+", "-", "*", "/", "neg"):
        return False
    terms = law.arguments[:1] if law.function == "/" else law.arguments
    if law.function == "+":
        terms = tuple(sorted(terms, key=lambda term: bool(evaluate(term, values) < 0)))
    if law.function == "-" or (law.function == "+" and evaluate(terms[1], values) < 0):
        gain, loss = map(_factors, terms)
        if loss & species or (gain and (loss or not gain & species)):
            return True
    return any(_may_be_net(term, species, values) for term in terms)


def _factors(term: Expression) -> set[str]:
    """The names in a term, but for those that are only in its conditions."""
    if not isinstance(term, Call):
        return names(term)
    return set() if term.function == "step" else set().union(*map(_factors, term.arguments))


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
