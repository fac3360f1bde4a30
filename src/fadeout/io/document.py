"""The one place that reads users' YAML.

Scalars stay strings until a schema says what they are, so `NO`, `on` and `1e-3` survive.
"""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import yaml

from fadeout.errors import InputError
from fadeout.io.mistakes import Keys, located, quote
from fadeout.io.text import MAX_BYTES, TYPOGRAPHY, read_text

MAX_DEPTH = 20
MAX_VALUES = 100_000
NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Document:
    """A YAML file as dicts, lists, strings and, for an empty value, `null` or `~`, `None`."""

    source: str
    data: dict[str, Any]
    lines: Mapping[Keys, int]

    def place(self, keys: Sequence[str | int]) -> str:
        """Return "file:line" of the deepest of the nested `keys` that exists."""
        found = (tuple(keys[:depth]) for depth in range(len(keys), 0, -1))
        return f"{self.source}:{next((self.lines[path] for path in found if path in self.lines), 1)}"


def read_document(path: str | Path) -> Document:
    """Read the YAML file at `path`, or raise an `InputError` that names the line and the cause."""
    return parse_document(read_text(path), str(path))


def parse_document(text: str, source: str) -> Document:
    """Like `read_document`, for text that came from `source`."""
    if len(text) > MAX_BYTES:
        raise InputError(f"{source}: the file is larger than the limit of {MAX_BYTES / 2**20:g} MiB")
    # Text copied from a web page may still have its code fence.
    text = re.sub(r"(?m)^```\w* *$", "", text.translate(TYPOGRAPHY))

    def refuse(match: re.Match[str], cause: str) -> InputError:
        line = text.count("\n", 0, match.start()) + 1
        return InputError(f"{source}:{line}: {cause}")

    if odd := re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", text):
        raise refuse(odd, f"found the control character {odd[0]!r}; is this a text file?")
    # YAML forbids tabs in indentation, but they do no harm unless the meaning depends on their width.
    tab = re.search(r"(?m)^ *\t[ \t]*[^\s#]", text)
    readings, errors = [], []
    for width in (2, 4, 8) if tab else (8,):
        try:
            readings.append(_Builder(text.expandtabs(width), source).read())
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if tab and any(other.data != readings[0].data for other in readings):
        raise refuse(tab, "the meaning depends on how wide a tab is; indent with spaces only")
    return readings[0]


class _Builder:
    """Builds data from the parser's events: that keeps the lines, and meets each limit before any harm."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.lines: dict[Keys, int] = {}
        self.anchors: dict[str, Any] = {}
        self.values = 0
        self.events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))

    def read(self) -> Document:
        try:
            return Document(self.source, self.document(), self.lines)
        except yaml.MarkedYAMLError as error:
            marks = [mark.line + 1 for mark in (error.problem_mark, error.context_mark) if mark]
            cause = f"this is not valid YAML: {error.problem}"
            if len(set(marks)) > 1:
                cause += f" ({error.context} that starts on line {marks[1]})"
            advice = "the indentation, brackets and quotes, and that each key here and above ends in ': '"
            self.fail(marks[0], (), f"{cause}; check {advice}")

    def fail(self, line: int, keys: Keys, cause: str) -> NoReturn:
        raise located(f"{self.source}:{line}", keys, cause) from None

    def document(self) -> dict[str, Any]:
        data = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                first = next(self.events)
                value = self.node(first, ())
                if value is not None and data is not None:
                    self.fail(_line(event), (), "a second document starts here; a file holds only one")
                if not isinstance(value, dict | None):
                    self.fail(_line(first), (), "expected lines of the form 'key: value'")
                data = data if value is None else value
        return data or {}

    def count(self, value: Any, line: int, keys: Keys) -> None:
        self.values += 1
        if self.values > MAX_VALUES:
            self.fail(line, (), f"more than the limit of {MAX_VALUES:,} values, with aliases written out")
        if len(keys) > MAX_DEPTH:
            self.fail(line, (), f"nested deeper than the limit of {MAX_DEPTH} levels")
        if isinstance(value, dict | list):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                self.count(item, line, (*keys, key))

    def node(self, event: Any, keys: Keys) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self.fail(_line(event), keys, f"the alias *{event.anchor} has no complete anchor before it")
            self.count(self.anchors[event.anchor or ""], _line(event), keys)
            return copy.deepcopy(self.anchors[event.anchor or ""])
        self.count(None, _line(event), keys)
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|map|seq)", event.tag):
            self.fail(_line(event), keys, f"the YAML tag {quote(event.tag)} is not supported")
        value: Any
        if isinstance(event, yaml.MappingStartEvent):
            value = self.mapping(keys, flow=bool(event.flow_style))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(keys)
        elif event.style:
            value = event.value.strip()
        else:
            value = None if event.value in NULLS else re.sub(r"^[“„‘](.*)[”“’]$", r"\1", event.value)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def mapping(self, keys: Keys, *, flow: bool) -> dict[str, Any]:
        data: dict[str, Any] = {}
        name, last = "", None
        while not isinstance(key := next(self.events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                self.fail(_line(key), keys, "a key must be a plain name")
            event = next(self.events)
            if flow and _plain(last) and _plain(event) and not event.value and (text := data[name]):
                # Between braces YAML splits `0,5` and `min(a, b)` at the comma: put them back together.
                tight = _decimal_comma(last, key)
                if tight or text.count("(") > text.count(")"):
                    self.count(None, _line(key), keys)
                    data[name], last = f"{text},{'' if tight else ' '}{key.value}", key
                    continue
            name, last = key.value.strip(), event
            if name in data:
                first = self.lines[*keys, name]
                self.fail(_line(key), (*keys, name), f"duplicate key; it first appears on line {first}")
            self.lines[*keys, name] = _line(key)
            data[name] = self.node(event, (*keys, name))
        merged = data.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                self.fail(self.lines[*keys, "<<"], keys, "'<<' can only merge keys with values")
            data = defaults | data
        return data

    def sequence(self, keys: Keys) -> list[Any]:
        data: list[Any] = []
        last, split, spaced = None, None, False
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            if last and _plain(last) and _plain(event) and _line(last) == _line(event):
                spaced |= event.start_mark.column > last.end_mark.column + 1
                if _decimal_comma(last, event) and "." not in last.value + event.value:
                    split = split or f"{last.value},{event.value}"
            # [1,2,3] is three numbers, but [0,5, 1,5] is not four.
            if split and spaced:
                cause = (
                    f"{quote(split)} looks like a decimal comma; write a point, or a space after the comma"
                )
                self.fail(_line(event), keys, cause)
            self.lines[*keys, len(data)] = _line(event)
            data.append(self.node(event, (*keys, len(data))))
            last = event
        return data


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _plain(event: Any) -> bool:
    return isinstance(event, yaml.ScalarEvent) and not event.style


def _decimal_comma(left: Any, right: Any) -> bool:
    touching = (right.start_mark.line, right.start_mark.column - 1) == (
        left.end_mark.line,
        left.end_mark.column,
    )
    return touching and left.value[-1:].isdigit() and right.value[:1].isdigit()
