"""Assemble the network of an SBML model from its species and reactions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fadeout.io.mistakes import listing, suggest
from fadeout.model.expressions.parser import MAX_COEFFICIENT, check_size
from fadeout.model.expressions.tree import Expression, evaluate
from fadeout.model.formats.sbml.counts import check_counts, check_rates
from fadeout.model.formats.sbml.events import Timeline
from fadeout.model.formats.sbml.file import File
from fadeout.model.formats.sbml.scale import scaled
from fadeout.model.formats.sbml.symbols import RATE_RULE, START, Symbols, stoichiometry
from fadeout.model.formats.yaml import MAX_NAME
from fadeout.model.network import MAX_REACTIONS, MAX_SPECIES, Network, Reaction


def read(file: File, parameters: Mapping[str, float], scale: float | None) -> Network:
    sbml = file.model
    _refuse_unsupported(file)
    jumps = [(reaction, jump) for reaction in sbml.reactions if (jump := _jump(file, reaction))]
    changed = {key for _, jump in jumps for key in jump}
    changing = {species.getId(): species for species in sbml.species if species.getId() in changed}
    if not jumps:
        for rule in (rule for rule in sbml.rules if rule.isRate()):
            file.refuse(rule, RATE_RULE)
        file.refuse(sbml, "no reaction changes any species")
    if len(jumps) > MAX_REACTIONS or len(changing) > MAX_SPECIES:
        file.refuse(sbml, f"the limits are {MAX_SPECIES} species and {MAX_REACTIONS} reactions")
    symbols = Symbols(file, changing, scale)
    species = tuple(symbols.names[key] for key in changing)

    def in_counts(formula: Expression) -> Expression:
        check_size(result := scaled(formula, species, symbols.size))
        return result

    def count(element: Any) -> Expression:
        with file.at(element):
            return in_counts(symbols.amount(element))

    # The formulas come last, since what the reader settles in them depends on the values of the parameters.
    model = Network(
        name=" ".join((sbml.getName() or sbml.getId()).split())[:MAX_NAME].strip() or Path(file.source).stem,
        source=file.source,
        species=species,
        parameters=symbols.parameters,
        initial=(),
        reactions=(),
        routes={"all": species},
        size=symbols.size,
        lines={("reactions", j): reaction.getLine() for j, (reaction, _) in enumerate(jumps)}
        | {("species", symbols.names[key]): element.getLine() for key, element in changing.items()},
    ).with_parameters({symbols.names.get(key, key): value for key, value in parameters.items()})
    symbols.premises.values = model.parameters

    initial = tuple(map(count, changing.values()))
    varying = {*changed, *symbols.switched, *(rule.getVariable() for rule in sbml.rules)}
    # A source or sink that is only drawn in a diagram may have no amount.
    constant = (s for s in sbml.species if s.getId() not in varying and symbols.has_amount(s))
    held = {symbols.names[element.getId()]: count(element) for element in constant}
    timeline = Timeline(symbols)
    _check_compartments(symbols, timeline)
    reactions = []
    for j, (element, jump) in enumerate(jumps):
        with file.at(element):
            law = symbols.formula(element.getKineticLaw(), timeline.now, element.getId())
            change = tuple(jump.get(key, 0) for key in changing)
            reactions.append(Reaction(element.getId(), change, in_counts(law), j))
    premises = tuple(symbols.premises.kept.values())
    model = replace(model, initial=initial, held=held, reactions=tuple(reactions), premises=premises)
    tallies = (rule.getVariable() for rule in sbml.rules if rule.isRate())
    if unread := [repr(key) for key in tallies if key not in symbols.solved]:
        file.notes.append(f"no reaction depends on these rate rules, so they are ignored: {listing(unread)}")
    as_written = np.array([evaluate(start, symbols.parameters) for start in initial])
    check_counts(file, model, as_written, list(changing.values()))
    check_rates(file, model, [element for element, _ in jumps])
    return model


def amounts(file: File, species: Iterable[str]) -> dict[str, Expression]:
    """The amounts of `species`, in the names of the network that `read` gives without a scale."""
    sbml = file.model
    symbols = Symbols(file, {key for reaction in sbml.reactions for key in _jump(file, reaction)}, None)
    now, found = Timeline(symbols).now, {}
    for key in species:
        if (element := sbml.getSpecies(key)) is None:
            file.refuse(sbml, f"it has no species {key!r}")
        with file.at(element):
            found[key] = symbols.amount_at(element, now)
    return found


def _refuse_unsupported(file: File) -> None:
    sbml = file.model

    def is_value(key: str) -> bool:
        return any(get(key) is not None for get in (sbml.getSpecies, sbml.getParameter, sbml.getCompartment))

    for rule in sbml.rules:
        if rule.isAlgebraic():
            file.refuse(rule, "this rule is not supported; solve it, and write an assignment rule")
        if not is_value(rule.getVariable()):
            file.refuse(rule, "only a species, a parameter or a compartment can be assigned")
    for assignment in sbml.initial_assignments:
        if not is_value(assignment.getSymbol()):
            file.refuse(assignment, "only a species, a parameter or a compartment can be assigned")
    _refuse_repeats(file, sbml.rules, lambda rule: rule.getVariable())
    _refuse_repeats(file, sbml.initial_assignments, lambda assignment: assignment.getSymbol())
    _refuse_repeats(file, sbml.function_definitions, lambda definition: definition.getId())
    for event in sbml.events:
        _refuse_repeats(file, event.event_assignments, lambda assignment: assignment.getVariable())
    for element in (sbml, *sbml.species):
        if element.isSetConversionFactor():
            file.refuse(element, "conversion factors are not supported")
    for reaction in sbml.reactions:
        if reaction.getFast():
            file.refuse(reaction, "fast reactions are not supported")
    if sbml.getNumConstraints():
        file.notes.append("constraints are ignored, so a run goes on where one fails")


def _refuse_repeats(file: File, elements: Iterable[Any], target: Callable[[Any], str]) -> None:
    """SBML forbids them, but libsbml reads them, and would give us only the first."""
    first: dict[str, Any] = {}
    for element in elements:
        if (earlier := first.setdefault(target(element), element)) is not element:
            file.refuse(element, f"{target(element)!r} is defined on line {earlier.getLine()} already")


def _check_compartments(symbols: Symbols, timeline: Timeline) -> None:
    file, sbml = symbols.file, symbols.sbml
    for rule in (rule for rule in sbml.rules if sbml.getCompartment(rule.getVariable()) is not None):
        with file.at(rule):
            if rule.isRate() or symbols.formula(rule, timeline.now) != symbols.formula(rule, START):
                file.refuse(rule, "a compartment whose size changes is not supported")


def _jump(file: File, reaction: Any) -> dict[str, int]:
    sbml = file.model
    change: dict[str, int] = {}
    for sign, references in ((-1, reaction.reactants), (1, reaction.products)):
        for reference in references:
            key = reference.getSpecies()
            if (species := sbml.getSpecies(key)) is None:
                known = (other.getId() for other in sbml.species)
                file.refuse(reaction, f"unknown species {key!r}{suggest(key, known)}")
            if species.getBoundaryCondition():
                continue
            if species.getConstant() or sbml.getRule(key) is not None:
                fixed = "is constant" if species.getConstant() else "is set by a rule"
                file.refuse(reaction, f"{key!r} {fixed}, so it can react only as a boundary species")
            with file.at(reaction):
                count = stoichiometry(reference)
            if sbml.getLevel() >= 3 and not reference.isSetStoichiometry():
                file.notes.append("where a stoichiometry is missing, it is taken as 1")
            if not (abs(count) <= MAX_COEFFICIENT and count.is_integer()):
                cause = f"must be set to a whole number, at most {MAX_COEFFICIENT}, not {count:g}"
                file.refuse(reaction, f"the stoichiometry of {key!r} {cause}")
            change[key] = change.get(key, 0) + sign * int(count)
    return {key: count for key, count in change.items() if count}
