"""An SBML file as libsbml reads it, checked for validity, and the messages about it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import libsbml

from fadeout.errors import InputError
from fadeout.io.mistakes import listing
from fadeout.io.text import TYPOGRAPHY
from fadeout.model.formats.sbml.screening import screen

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
        text, packages = screen(text, source)
        if packages:
            named = listing(map(repr, packages))
            self.notes.append(f"these SBML packages change nothing here, and are ignored: {named}")
        self.document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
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

    def _check_errors(self) -> None:
        for error in map(self.document.getError, range(self.document.getNumErrors())):
            if not (error.isError() or error.isFatal()):
                continue
            lines = error.getMessage().strip().splitlines()
            detail = " ".join([line for line in lines if not line.startswith("Reference:")][-1].split())
            # libsbml misspells one of them.
            missing = MISSING.search(detail.replace("Valuesfrom", "ValuesFrom"))
            if missing and (name := missing[1]) in DEFAULTS:
                self.notes.append(f"where the required attribute '{name}' is missing, {DEFAULTS[name]}")
            elif error.getPackage() in ("", "core") or error.isFatal():
                raise InputError(f"{self.source}:{error.getLine()}: this is not valid SBML: {detail}")
