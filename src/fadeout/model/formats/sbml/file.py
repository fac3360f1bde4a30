"""An SBML file as libsbml reads it, checked for limits, validity and packages, and the messages about it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn
from xml.parsers import expat

import libsbml

from fadeout.errors import InputError
from fadeout.io.mistakes import listing
from fadeout.io.text import TYPOGRAPHY
from fadeout.model.expressions.parser import MAX_DEPTH, MAX_LENGTH

# Level 3 requires these attributes. Where one is missing, it has the meaning that Level 2 gives it.
DEFAULTS = {
    "constant": "only reactions, rules and events change a value",
    "boundaryCondition": "it is taken as false",
    "hasOnlySubstanceUnits": "it is taken as false",
    "fast": "it is taken as false",
    "reversible": "it is taken as true",
    "initialValue": "it is taken as true",
    "persistent": "it is taken as true",
    "useValuesFromTriggerTime": "it is taken as true",
}
MISSING = re.compile(r"attribute '(\w+)' is missing")
COMMENT_OR_REST = re.compile(r"(<!--.*?(?:-->|\Z))|<?[^<]+", re.S)
# The parts of the package comp that only offer a model to others.
INERT = {"listOfPorts", "port", "portRef", "idRef", "metaIdRef", "unitRef", "id", "name", "required"}


class _Refusal(InputError):
    """Already names its element."""


def title(element: Any) -> str:
    name = element.getId() or element.getName()
    return f"{element.getElementName()} {name!r}" if name else element.getElementName()


class File:
    """`model` is libsbml's. `notes` become warnings once the whole file has been accepted."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.notes: list[str] = []
        # The text is already decoded, so the encoding that it declares no longer applies.
        text = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text)
        # A dash made plain could end a comment.
        text = COMMENT_OR_REST.sub(lambda part: part[1] or part[0].translate(TYPOGRAPHY), text)
        used = _scan(text, source)
        self.document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
        self._check_packages(used)
        self._check_errors()
        self.model = self.document.getModel()
        if self.model is None:
            raise InputError(f"{source}: the file holds no SBML model")

    def refuse(self, element: Any, cause: str) -> NoReturn:
        raise _Refusal(f"{self.source}:{element.getLine()}: {title(element)}: {cause}") from None

    @contextmanager
    def at(self, element: Any) -> Iterator[None]:
        """Blame `element` for any mistake that has no place yet."""
        try:
            yield
        except _Refusal:
            raise
        except InputError as error:
            self.refuse(element, str(error))

    def _check_packages(self, used: dict[str, set[str]]) -> None:
        namespaces, idle = self.document.getNamespaces(), []
        for i in range(namespaces.getLength() if self.document.getLevel() >= 3 else 0):
            uri, name = namespaces.getURI(i), namespaces.getPrefix(i)
            if uri.endswith("/core"):
                continue
            if self.document.getPackageRequired(uri) and used[uri] - (
                INERT if "/comp/" in uri else {"required"}
            ):
                advice = "; flatten the model first" if "/comp/" in uri else ""
                raise InputError(f"{self.source}: the SBML package '{name}' is not supported{advice}")
            if "required" in used[uri]:
                idle.append(repr(name))
        if idle:
            self.notes.append(f"these SBML packages change nothing here, and are ignored: {listing(idle)}")

    def _check_errors(self) -> None:
        for error in map(self.document.getError, range(self.document.getNumErrors())):
            if (
                not (error.isError() or error.isFatal())
                or error.getErrorId() == libsbml.RequiredPackagePresent
            ):
                continue
            lines = error.getMessage().strip().splitlines()
            detail = " ".join([line for line in lines if not line.startswith("Reference:")][-1].split())
            # libsbml misspells one of them.
            missing = MISSING.search(detail.replace("Valuesfrom", "ValuesFrom"))
            if missing and (name := missing[1]) in DEFAULTS:
                self.notes.append(f"where the required attribute '{name}' is missing, {DEFAULTS[name]}")
            elif error.getPackage() in ("", "core") or error.isFatal():
                raise InputError(f"{self.source}:{error.getLine()}: this is not valid SBML: {detail}")


def _scan(text: str, source: str) -> dict[str, set[str]]:
    """Apply the limits, since libsbml recurses without any. Return the names used from each namespace."""
    parser = expat.ParserCreate()
    path: list[str] = []
    scopes: list[dict[str, str]] = [{}]
    used: dict[str, set[str]] = defaultdict(set)
    formula = 0

    def fail(cause: str) -> NoReturn:
        raise InputError(f"{source}:{parser.CurrentLineNumber}: {cause}")

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal formula
        path.append(tag.rpartition(":")[2])
        formula = formula + 1 if "math" in path else 0
        if path[0] != "sbml":
            fail(f"this is not SBML: it starts with <{tag}>")
        if len(path) > MAX_DEPTH:
            fail(f"nested deeper than the limit of {MAX_DEPTH} levels")
        if formula > MAX_LENGTH:
            fail(f"the formula has more than the limit of {MAX_LENGTH} elements")
        declared = {key[6:]: uri for key, uri in attributes.items() if key.partition(":")[0] == "xmlns"}
        scopes.append(scopes[-1] | declared if declared else scopes[-1])
        for prefix, _, name in (key.rpartition(":") for key in (tag, *(a for a in attributes if ":" in a))):
            used[scopes[-1].get(prefix, "")].add(name)

    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda _: (path.pop(), scopes.pop())
    parser.StartDoctypeDeclHandler = lambda *_: fail("SBML has no <!DOCTYPE>; remove it")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        fail(f"this is not valid XML: {expat.ErrorString(error.code)}")
    return used
