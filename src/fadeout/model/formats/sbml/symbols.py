"""What each id of an SBML model means: a count, a parameter, or a formula that is written out."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NoReturn

from fadeout.errors import InputError
from fadeout.io.mistakes import suggest
from fadeout.model.expressions.conditions import NotLinear, linear_form
from fadeout.model.expressions.tree import TIME, Expression, call, names
from fadeout.model.formats.sbml.file import File, title
from fadeout.model.formats.sbml.mathml import Converter
from fadeout.model.formats.sbml.premises import Premises, tidy
from fadeout.model.formats.yaml import MAX_NAME, RESERVED

SCALE = "K"
# Leaves room for the underscores that tell shortened ids apart.
MAX_ID = MAX_NAME - 20
RATE_RULE = "a rate rule gives no jumps, and so no noise; write each of its terms as a reaction"


@dataclass(frozen=True)
class Moment:
    """When a formula is read. `lookup` gives the value then of an id that reactions or events change.

    Within the rate rule for an id, that id is the `unknown`.
    """

    time: Expression
    lookup: Callable[[str], Expression] | None
    unknown: str | None = None


START = Moment(0.0, None)


class Symbols:
    """`changing` are the ids of the species that reactions change. `names` has our name for each id."""

    def __init__(self, file: File, changing: Collection[str], scale: float | None) -> None:
        self.file, self.sbml, self.changing = file, file.model, changing
        self.elements: dict[str, Any] = {}
        lists = (self.sbml.compartments, self.sbml.species, self.sbml.parameters, self.sbml.reactions)
        for element in (element for elements in lists for element in elements):
            if self.elements.setdefault(element.getId(), element) is not element:
                file.refuse(element, "this id is used twice")
        self.references = {
            reference.getId(): reference
            for reaction in self.sbml.reactions
            for reference in (*reaction.reactants, *reaction.products)
            if reference.isSetId()
        }
        self.switched = {item.getVariable() for event in self.sbml.events for item in event.event_assignments}
        self.taken = {*RESERVED, *self.elements}
        self.names = {key: self._name(key) for key in self.elements if self.sbml.getReaction(key) is None}
        self.parameters: dict[str, float] = {}
        self.locals: dict[tuple[str, str], str] = {}
        self._declare_parameters()
        self.premises = Premises(self.parameters)
        self.convert = Converter(file, self.premises).convert
        self.solved: set[str] = set()  # the ids whose rate rules something has read
        self.size = None
        if scale is not None:
            self.size = self._fresh(SCALE)
            self.parameters[self.size] = scale
            if self.size != SCALE:
                file.notes.append(
                    f"the scale is the parameter {self.size}, since the file has its own {SCALE}"
                )

    def _fresh(self, name: str) -> str:
        name = name[:MAX_ID]
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _name(self, key: str) -> str:
        if key not in RESERVED and len(key) <= MAX_NAME:
            return key
        name = self._fresh(key)
        cause = f"reserved for {RESERVED[key]}" if key in RESERVED else "too long"
        self.file.notes.append(f"the id {key!r} is {cause}, so it is renamed {name!r}")
        return name

    def _declare_parameters(self) -> None:
        """Every constant with a value of its own becomes a parameter, so that `--set` reaches it."""
        values = {c.getId(): c.getSize() for c in self.sbml.compartments if c.isSetVolume()}
        values |= {p.getId(): p.getValue() for p in self.sbml.parameters if p.isSetValue()}
        values |= {s.getId(): _given(s) for s in self.sbml.species if s.getId() not in self.changing}
        for key, value in values.items():
            assigned = self.sbml.getInitialAssignment(key) or self.sbml.getAssignmentRule(key)
            if assigned is None and math.isfinite(value):
                self.parameters[self.names[key]] = value
        for reaction in self.sbml.reactions:
            law = reaction.getKineticLaw()
            for local in map(law.getParameter, range(law.getNumParameters())) if law is not None else ():
                if not (local.isSetValue() and math.isfinite(local.getValue())):
                    self.file.refuse(local, "it has no finite value")
                name = self._fresh(f"{reaction.getId()}_{local.getId()}")
                self.locals[reaction.getId(), local.getId()] = name
                self.parameters[name] = local.getValue()

    def formula(self, element: Any, moment: Moment, reaction: str = "") -> Expression:
        """The <math> of `element`, in which the local parameters of `reaction` hide other ids."""

        def lookup(key: str) -> Expression:
            return self.locals.get((reaction, key)) or self.value(key, moment)

        if element is None:
            raise InputError("there is no kinetic law")
        return self.convert(element.getMath(), lookup, moment.time)

    def value(self, key: str, moment: Moment) -> Expression:
        """What the id `key` means in a formula, in the file's own units."""
        if key not in self.elements:
            if key in self.references:
                count = stoichiometry(self.references[key])
                return count if count >= 0 else call("neg", -count)
            raise InputError(f"unknown name {key!r}{suggest(key, self.elements)}")
        element = self.elements[key]
        if self.sbml.getReaction(key) is not None:
            return self.formula(element.getKineticLaw(), moment, key)
        if (rule := self.sbml.getAssignmentRule(key)) is not None:
            return self.formula(rule, moment)
        if moment.lookup is not None:
            rule = self.sbml.getRateRule(key)
            if key == moment.unknown:
                return _unknown(key)
            if rule is not None and moment.unknown is None:
                return self._solve(rule, moment.time)
            if rule is not None or key in self.changing or key in self.switched:
                return moment.lookup(key)
        if self.sbml.getSpecies(key) is not None:
            return self._in_formulas(element, self.amount(element))
        if (assignment := self.sbml.getInitialAssignment(key)) is not None:
            return self.formula(assignment, START)
        if self.names[key] in self.parameters:
            return self.names[key]
        if self.sbml.getCompartment(key) is not None and not element.isSetSize():
            self.file.notes.append(f"the compartment {key!r} has no size, which is taken as 1")
            return 1.0
        raise InputError(f"the {element.getElementName()} {key!r} has no finite value")

    def _solve(self, rule: Any, time: Expression) -> Expression:
        """The value at `time` of q with dq/dt = a + b q, such as a clock or a decaying contact rate."""
        key = rule.getVariable()

        def refuse(*_: str) -> NoReturn:
            cause = "a rate may depend on one only if it is linear in its own variable, with constant factors"
            self.file.refuse(rule, f"{RATE_RULE}; {cause}")

        with self.file.at(rule):
            slope = self.formula(rule, Moment(TIME, refuse, unknown=key))
            if key in self.switched or TIME in names(slope):
                refuse()
            try:
                form = linear_form(slope, [_unknown(key)])
            except NotLinear:
                refuse()
            self.solved.add(key)
            start, a, b = self.value(key, START), form.get(None, 0.0), form.get(_unknown(key), 0.0)
            growth = tidy("exp", tidy("*", b, time))
            if a == 0:
                return tidy("*", start, growth)
            if not self.premises.sign(tidy("abs", b), 0.0, f"the form of the solution of the {title(rule)}"):
                return tidy("+", start, tidy("*", a, time))
            return tidy("+", tidy("*", start, growth), tidy("*", tidy("/", a, b), tidy("-", growth, 1.0)))

    def has_amount(self, species: Any) -> bool:
        return self.sbml.getInitialAssignment(species.getId()) is not None or math.isfinite(_given(species))

    def present(self, key: str) -> Expression:
        """What the changing species `key` means in a formula, in terms of its present amount."""
        return self._in_formulas(self.elements[key], self.names[key])

    def amount(self, species: Any) -> Expression:
        """The initial amount, whichever way the file gives it."""
        key = species.getId()
        if not self.has_amount(species):
            raise InputError(f"{key!r} has no initial amount or concentration")
        if (assignment := self.sbml.getInitialAssignment(key)) is not None:
            value, concentration = self.formula(assignment, START), self._is_concentration(species)
        else:
            value = _given(species) if key in self.changing else self.names[key]
            concentration = not species.isSetInitialAmount()
        return call("*", value, self._volume(species)) if concentration else value

    def amount_at(self, species: Any, moment: Moment) -> Expression:
        """The amount of any species, whether reactions, a rule or events change it."""
        if species.getId() in self.changing:
            return self.names[species.getId()]
        value = self.value(species.getId(), moment)
        return call("*", value, self._volume(species)) if self._is_concentration(species) else value

    def _in_formulas(self, species: Any, amount: Expression) -> Expression:
        return call("/", amount, self._volume(species)) if self._is_concentration(species) else amount

    def _compartment(self, species: Any) -> Any:
        if (compartment := self.sbml.getCompartment(species.getCompartment())) is None:
            raise InputError(
                f"{species.getId()!r} lies in an unknown compartment {species.getCompartment()!r}"
            )
        return compartment

    def _volume(self, species: Any) -> Expression:
        return self.value(self._compartment(species).getId(), START)

    def _is_concentration(self, species: Any) -> bool:
        if species.getHasOnlySubstanceUnits():
            return False
        return self._compartment(species).getSpatialDimensionsAsDouble() != 0


def stoichiometry(reference: Any) -> float:
    if reference.isSetStoichiometryMath():
        raise InputError(f"the stoichiometryMath of {reference.getSpecies()!r} is not supported")
    if reference.getLevel() >= 3 and not reference.isSetStoichiometry():
        return 1.0
    return reference.getStoichiometry() / reference.getDenominator()


def _unknown(key: str) -> str:
    """The name of q(t) in its rate rule. It is no valid id, and so differs from that of q(0)."""
    return f"{key}(t)"


def _given(species: Any) -> float:
    if species.isSetInitialAmount():
        return species.getInitialAmount()
    return species.getInitialConcentration() if species.isSetInitialConcentration() else math.nan
