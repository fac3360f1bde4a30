"""Read an SBML reaction network. Whatever would change the dynamics is either honoured or refused by name."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

import numpy as np

from fadeout.errors import InputError
from fadeout.io.mistakes import suggest
from fadeout.io.text import TYPOGRAPHY
from fadeout.model.expressions.parser import MAX_COEFFICIENT, MAX_DEPTH, MAX_LENGTH
from fadeout.model.expressions.tree import TIME, Call, Expression, call, evaluate, walk
from fadeout.model.model import Model
from fadeout.model.network import MAX_REACTIONS, MAX_SPECIES, Reaction


def read_sbml(text: str, source: str) -> Model:
    """Build a model from the `text` of the SBML file `source`. Amounts are read as counts."""
    try:
        import libsbml
    except ImportError:
        raise InputError(
            f"{source}: reading SBML needs python-libsbml; install it, or fadeout with its extra 'sbml'"
        ) from None
    # The text is already decoded, so the encoding that it declares no longer applies.
    text = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text.translate(TYPOGRAPHY))
    _check_xml(text, source)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    namespaces = document.getNamespaces()
    for i in range(namespaces.getLength() if document.getLevel() >= 3 else 0):
        uri = namespaces.getURI(i)
        if not uri.endswith("/core") and document.getPackageRequired(uri):
            raise InputError(f"{source}: the SBML package '{namespaces.getPrefix(i)}' is not supported")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            detail = " ".join(error.getMessage().strip().splitlines()[-1].split())
            raise InputError(f"{source}:{error.getLine()}: this is not valid SBML: {detail}")
    if document.getModel() is None:
        raise InputError(f"{source}: the file holds no SBML model")
    return _Reader(document.getModel(), source).model()


def _check_xml(text: str, source: str) -> None:
    """Apply the limits first, since libsbml recurses without any."""
    parser = expat.ParserCreate()
    path: list[str] = []
    formula = 0

    def fail(cause: str) -> NoReturn:
        raise InputError(f"{source}:{parser.CurrentLineNumber}: {cause}")

    def enter(tag: str, _: object) -> None:
        nonlocal formula
        path.append(tag.rpartition(":")[2])
        formula = formula + 1 if "math" in path else 0
        if path[0] != "sbml":
            fail(f"this is not SBML: it starts with <{tag}>")
        if len(path) > MAX_DEPTH:
            fail(f"nested deeper than the limit of {MAX_DEPTH} levels")
        if formula > MAX_LENGTH:
            fail(f"the formula has more than the limit of {MAX_LENGTH} elements")

    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda _: path.pop()
    parser.StartDoctypeDeclHandler = lambda *_: fail("SBML has no <!DOCTYPE>; remove it")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        fail(f"this is not valid XML: {expat.ErrorString(error.code)}")


class _Reader:
    def __init__(self, sbml: Any, source: str) -> None:
        from fadeout.model.formats.mathml import Converter

        self.sbml, self.source = sbml, source
        self.convert = Converter(sbml).convert
        self.elements: dict[str, Any] = {}
        self.parameters: dict[str, float] = {}
        self.changing: list[str] = []
        self.locals: dict[tuple[str, str], str] = {}
        lists = (sbml.compartments, sbml.species, sbml.parameters, sbml.reactions)
        for element in (element for elements in lists for element in elements):
            if self.elements.setdefault(element.getId(), element) is not element:
                self.refuse(element, "this id is used twice")
        self.taken = {TIME, *self.elements}
        self.names = {key: self.fresh(key) if key == TIME else key for key in self.elements}

    def refuse(self, element: Any, cause: str) -> NoReturn:
        name = element.getId() or element.getName()
        what = f"{element.getElementName()} {name!r}" if name else element.getElementName()
        raise InputError(f"{self.source}:{element.getLine()}: {what}: {cause}") from None

    @contextmanager
    def at(self, element: Any) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.refuse(element, str(error))

    def fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def model(self) -> Model:
        self.refuse_unsupported()
        jumps = [(reaction, jump) for reaction in self.sbml.reactions if (jump := self.jump(reaction))]
        changed = {key for _, jump in jumps for key in jump}
        self.changing = [species.getId() for species in self.sbml.species if species.getId() in changed]
        if not jumps:
            self.refuse(self.sbml, "no reaction changes any species")
        if len(jumps) > MAX_REACTIONS or len(self.changing) > MAX_SPECIES:
            self.refuse(self.sbml, f"the limits are {MAX_SPECIES} species and {MAX_REACTIONS} reactions")
        self.declare_parameters()
        species = tuple(self.names[key] for key in self.changing)
        return Model(
            name=self.sbml.getName() or self.sbml.getId() or Path(self.source).stem,
            source=self.source,
            species=species,
            initial=tuple(self.starting_count(self.elements[key]) for key in self.changing),
            reactions=tuple(
                Reaction(r.getId(), tuple(jump.get(key, 0) for key in self.changing), self.rate(r), j)
                for j, (r, jump) in enumerate(jumps)
            ),
            parameters=self.parameters,
            routes={"all": species},
            held={
                self.names[s.getId()]: self.held_amount(s)
                for s in self.sbml.species
                if s.getId() not in self.changing
            },
            lines={("reactions", j): reaction.getLine() for j, (reaction, _) in enumerate(jumps)}
            | {("species", self.names[key]): self.elements[key].getLine() for key in self.changing},
        )

    def refuse_unsupported(self) -> None:
        for event in self.sbml.events:
            self.refuse(event, "events are not supported; a rate may switch with time through <piecewise>")
        for constraint in self.sbml.constraints:
            self.refuse(constraint, "constraints are not supported")
        for rule in self.sbml.rules:
            if not rule.isAssignment() or self.sbml.getParameter(rule.getVariable()) is None:
                self.refuse(rule, "this rule is not supported; only assignment rules for parameters are")
        for assignment in self.sbml.initial_assignments:
            target = self.elements.get(assignment.getSymbol())
            if target is None or target.getElementName() == "reaction":
                self.refuse(assignment, "only a species, a parameter or a compartment can be assigned")
        for element in (self.sbml, *self.sbml.species):
            if element.isSetConversionFactor():
                self.refuse(element, "conversion factors are not supported")
        for reaction in self.sbml.reactions:
            if reaction.getFast():
                self.refuse(reaction, "fast reactions are not supported")

    def jump(self, reaction: Any) -> dict[str, int]:
        change: dict[str, int] = {}
        for sign, references in ((-1, reaction.reactants), (1, reaction.products)):
            for reference in references:
                key = reference.getSpecies()
                if (species := self.sbml.getSpecies(key)) is None:
                    known = (other.getId() for other in self.sbml.species)
                    self.refuse(reaction, f"unknown species {key!r}{suggest(key, known)}")
                if species.getBoundaryCondition():
                    continue
                if species.getConstant():
                    self.refuse(reaction, f"{key!r} is constant, so it can react only as a boundary species")
                if reference.isSetStoichiometryMath():
                    self.refuse(reaction, f"the stoichiometryMath of {key!r} is not supported")
                count = reference.getStoichiometry() / reference.getDenominator()
                if not (abs(count) <= MAX_COEFFICIENT and count.is_integer()):
                    cause = f"must be set to a whole number, at most {MAX_COEFFICIENT}, not {count:g}"
                    self.refuse(reaction, f"the stoichiometry of {key!r} {cause}")
                change[key] = change.get(key, 0) + sign * int(count)
        return {key: count for key, count in change.items() if count}

    def declare_parameters(self) -> None:
        """Every constant with a value of its own becomes a parameter, so that `--set` reaches it."""
        values = {c.getId(): c.getSize() for c in self.sbml.compartments if c.isSetSize()}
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
                    self.refuse(local, "it has no finite value")
                name = self.fresh(f"{reaction.getId()}_{local.getId()}")
                self.locals[reaction.getId(), local.getId()] = name
                self.parameters[name] = local.getValue()

    def formula(self, element: Any, *, initial: bool, reaction: str = "") -> Expression:
        def lookup(key: str) -> Expression:
            return self.locals.get((reaction, key)) or self.value(key, initial=initial)

        if element is None:
            raise InputError("there is no kinetic law")
        return self.convert(element.getMath(), lookup, 0.0 if initial else TIME)

    def value(self, key: str, *, initial: bool) -> Expression:
        """What the identifier `key` means in a formula, at the start or at any time."""
        if key not in self.elements:
            raise InputError(f"unknown name {key!r}{suggest(key, self.elements)}")
        element = self.elements[key]
        if self.sbml.getReaction(key) is not None:
            return self.formula(element.getKineticLaw(), initial=initial, reaction=key)
        if self.sbml.getSpecies(key) is not None:
            amount = self.names[key] if key in self.changing and not initial else self.amount(element)
            return call("/", amount, self.volume(element)) if self.is_concentration(element) else amount
        if (rule := self.sbml.getAssignmentRule(key)) is not None:
            return self.formula(rule, initial=initial)
        if (assignment := self.sbml.getInitialAssignment(key)) is not None:
            return self.formula(assignment, initial=True)
        if self.names[key] not in self.parameters:
            raise InputError(f"the {element.getElementName()} {key!r} has no finite value")
        return self.names[key]

    def compartment(self, species: Any) -> Any:
        if (compartment := self.sbml.getCompartment(species.getCompartment())) is None:
            raise InputError(
                f"{species.getId()!r} lies in an unknown compartment {species.getCompartment()!r}"
            )
        return compartment

    def volume(self, species: Any) -> Expression:
        return self.value(self.compartment(species).getId(), initial=True)

    def is_concentration(self, species: Any) -> bool:
        if species.getHasOnlySubstanceUnits() or self.sbml.getLevel() == 1:
            return False
        return self.compartment(species).getSpatialDimensionsAsDouble() != 0

    def amount(self, species: Any) -> Expression:
        """The initial amount, whichever way the file gives it."""
        key = species.getId()
        if (assignment := self.sbml.getInitialAssignment(key)) is not None:
            value, concentration = self.formula(assignment, initial=True), self.is_concentration(species)
        elif math.isfinite(_given(species)):
            value = _given(species) if key in self.changing else self.names[key]
            concentration = not species.isSetInitialAmount()
        else:
            raise InputError(f"{key!r} has no initial amount or concentration")
        return call("*", value, self.volume(species)) if concentration else value

    def held_amount(self, species: Any) -> Expression:
        with self.at(species):
            return self.amount(species)

    def starting_count(self, species: Any) -> Expression:
        amount = self.held_amount(species)
        count = float(evaluate(amount, self.parameters))
        if not math.isclose(count, np.rint(count), rel_tol=1e-6):
            cause = "amounts are read as counts, so convert the model to numbers of individuals"
            self.refuse(species, f"the initial amount {count:g} is not a whole number; {cause}")
        return amount

    def rate(self, reaction: Any) -> Expression:
        with self.at(reaction):
            rate = self.formula(reaction.getKineticLaw(), initial=False, reaction=reaction.getId())
        # Level 2 calls every reaction reversible by default, so the flag alone proves nothing.
        if reaction.getReversible() and self.is_net_rate(rate):
            self.refuse(
                reaction,
                "a reversible reaction's net rate does not give the noise of its two directions; "
                'write each as its own reaction, with reversible="false"',
            )
        return rate

    def is_net_rate(self, rate: Expression) -> bool:
        """Whether a law subtracts anything but a plain number, as in X - 1, or turns negative."""
        differences = (node for node in walk(rate) if isinstance(node, Call) and node.function == "-")
        if any(not isinstance(node.arguments[1], float) for node in differences):
            return True
        probes = np.random.default_rng(0).choice([0, 1, 2, 1e3, 1e12], (len(self.changing), 256))
        counts = {self.names[key]: row for key, row in zip(self.changing, probes, strict=True)}
        return bool(np.any(evaluate(rate, self.parameters | counts | {TIME: 0.0}) < 0))


def _given(species: Any) -> float:
    if species.isSetInitialAmount():
        return species.getInitialAmount()
    return species.getInitialConcentration() if species.isSetInitialConcentration() else math.nan
