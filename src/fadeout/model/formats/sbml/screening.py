"""The part of an SBML file that libsbml is given: within our limits, and without what cannot affect a rate.

libsbml recurses without any limit, and rejects a whole file for a fault in a part that we never read. So
notes, annotations, empty lists and unused or optional packages are left out. Other elements keep their lines.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from fadeout.errors import InputError
from fadeout.model.expressions.parser import MAX_DEPTH, MAX_LENGTH

PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(?!core)\w+/")
# This package has no elements. Declaring it lets Level 3 Version 1 use functions such as min and max.
EXTENDED_MATH = "http://www.sbml.org/sbml/level3/version1/l3v2extendedmath/version1"
# The parts of the package comp that only offer a model to others.
PORTS = {"listOfPorts", "port", "portRef", "idRef", "metaIdRef", "unitRef", "id", "name"}


@dataclass
class _Element:
    """`namespaces` has the URI of each prefix that is declared here or further out."""

    tag: str
    attributes: dict[str, str]
    namespaces: dict[str, str]
    line: int
    content: list["_Element | str"] = field(default_factory=list)

    def namespace(self, name: str) -> str:
        """That of a tag or an attribute. A prefix that was never declared stands for itself."""
        prefix = name.rpartition(":")[0]
        return self.namespaces.get(prefix, prefix)


def screen(text: str, source: str) -> tuple[str, list[str]]:
    """The text for libsbml, and the prefixes of the packages that are left out.

    Raises `InputError` if the file uses a package that may change the process.
    """
    root = _parse(text, source)
    flags = {key: value.strip() for key, value in root.attributes.items() if key.endswith(":required")}
    # A package is required unless the file says otherwise.
    packages = {uri: (prefix, True) for prefix, uri in root.namespaces.items() if PACKAGE.match(uri)}
    for key, flag in flags.items():
        packages[root.namespace(key)] = key.partition(":")[0], flag not in ("false", "0")
    used: dict[str, set[str]] = defaultdict(set)
    parts, line = [], 1

    def write(element: _Element) -> None:
        nonlocal line
        uri = element.namespace(element.tag)
        used[uri].add(_local(element.tag))
        attributes = ""
        for key, value in element.attributes.items():
            owner = value if key.startswith("xmlns:") else element.namespace(key) if ":" in key else ""
            if owner in packages and not key.startswith("xmlns:"):
                used[owner].add(_local(key))
            if owner not in packages or owner == EXTENDED_MATH:
                attributes += f" {key}={quoteattr(value)}"
        parts.append("\n" * (element.line - line))
        first, line = len(parts), element.line
        parts.append(f"<{element.tag}{attributes}>")
        for item in element.content:
            if isinstance(item, str):
                parts.append(escape(item).replace("\n", " "))
            else:
                write(item)
        parts.append(f"</{element.tag}>")
        if uri in packages:
            parts[first:] = ["\n" * (line - element.line)]

    write(root)
    for uri, (prefix, required) in packages.items():
        if required and used[uri] - {"required"} - (PORTS if "/comp/" in uri else set()):
            advice = "; flatten the model first" if "/comp/" in uri else ""
            raise InputError(f"{source}: the SBML package '{prefix}' is not supported{advice}")
    return "".join(parts), [prefix for uri, (prefix, _) in packages.items() if used[uri]]


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _matters(element: _Element, parent: _Element) -> bool:
    name = _local(element.tag)
    if name.startswith("listOf"):
        return any(isinstance(item, _Element) for item in element.content)
    # The annotation of a function may say that it draws random numbers.
    return name != "notes" and (name != "annotation" or _local(parent.tag) == "functionDefinition")


def _parse(text: str, source: str) -> _Element:
    """The tree of the elements that matter."""
    parser = expat.ParserCreate()
    path = [document := _Element("", {}, {}, 0)]
    formula, in_math = 0, 0

    def fail(cause: str) -> NoReturn:
        raise InputError(f"{source}:{parser.CurrentLineNumber}: {cause}")

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal formula, in_math
        in_math += _local(tag) == "math"
        formula = formula + 1 if in_math else 0
        if path[-1] is document and _local(tag) != "sbml":
            fail(f"this is not SBML: it starts with <{tag}>")
        if len(path) > MAX_DEPTH:
            fail(f"nested deeper than the limit of {MAX_DEPTH} levels")
        if formula > MAX_LENGTH:
            fail(f"the formula has more than the limit of {MAX_LENGTH} elements")
        declared = {key[6:]: uri for key, uri in attributes.items() if key.partition(":")[0] == "xmlns"}
        namespaces = path[-1].namespaces | declared if declared else path[-1].namespaces
        path.append(_Element(tag, attributes, namespaces, parser.CurrentLineNumber))

    def leave(tag: str) -> None:
        nonlocal in_math
        in_math -= _local(tag) == "math"
        if _matters(element := path.pop(), path[-1]):
            path[-1].content.append(element)

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.CharacterDataHandler = lambda characters: path[-1].content.append(characters)
    parser.StartDoctypeDeclHandler = lambda *_: fail("SBML has no <!DOCTYPE>; remove it")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        fail(f"this is not valid XML: {expat.ErrorString(error.code)}")
    return next(item for item in document.content if isinstance(item, _Element))
