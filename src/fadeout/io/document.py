"""The one place that reads users' YAML, and that words what pydantic finds wrong with it.

Scalars stay strings until a schema says what they are, so `NO`, `on` and `1e-3` survive.
"""

import codecs
import copy
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, NoReturn, Union, get_args, get_origin

import yaml
from pydantic import BaseModel, BeforeValidator, ValidationError

from fadeout.errors import InputError

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 100_000

Keys = tuple[str | int, ...]

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors and PDFs put in place of a space, a minus or a quote, and what they hide in text.
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2010\u2011\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff", "")
)
DECIMAL = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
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


def read_text(path: str | Path, *, limit: int = MAX_BYTES) -> str:
    """Read a file of at most `limit` bytes in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 2**20:g} MiB")
    try:
        return re.sub(r"\r+\n|\r", "\n", _decode(raw)).rstrip("\x1a")
    except UnicodeDecodeError:
        cause = "this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8"
        raise InputError(f"{path}: {cause}") from None


def _decode(raw: bytes) -> str:
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if 0 in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    # Byte by byte, since a file that passed through two editors can hold both encodings.
    text = raw.decode("utf-8-sig", "surrogateescape")
    return re.sub(
        "[\udc80-\udcff]+", lambda m: m[0].encode("ascii", "surrogateescape").decode("cp1252"), text
    )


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


def quote(value: object) -> str:
    """A user's value, short and safe to print in a message."""
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "keys with values"
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def located(place: str, keys: Sequence[str | int], cause: str) -> InputError:
    """The error "file:line: dotted.key: cause". Items of a list are counted from 1, as people do."""
    parts = (f"[{key + 1}]" if isinstance(key, int) else f".{quote(key)[1:-1]}" for key in keys)
    return InputError(": ".join(filter(None, (place, "".join(parts).removeprefix("."), cause))))


def to_number(value: object) -> float:
    """The finite number that `value` is or spells, or an `InputError` that gives the cause."""
    if value is None:
        raise InputError("expected a number, but there is no value")
    text = str(value).translate(TYPOGRAPHY).strip()
    if re.fullmatch(r"[+-]?[\d.]*(,\d+)+(\.\d*)?([eE][+-]?\d+)?", text):
        raise InputError(f"{quote(text)} has a decimal comma; write a point, and no thousands separator")
    text = re.sub(r"(?<=\d)_(?=\d)", "", text)
    if not DECIMAL.fullmatch(text):
        raise InputError(f"expected a finite number, not {quote(value)}")
    if not math.isfinite(float(text)):
        raise InputError(f"{quote(text)} is too large; numbers end at 1.8e308")
    return float(text)


def to_whole(value: object) -> int:
    # A float would round a seed beyond 2^53.
    exact = Decimal(str(value).translate(TYPOGRAPHY)) if to_number(value) else Decimal(0)
    if exact != int(exact):
        raise InputError(f"expected a whole number, not {quote(value)}")
    return int(exact)


Number = Annotated[float, BeforeValidator(to_number)]
Whole = Annotated[int, BeforeValidator(to_whole)]

EXPECTED = {
    "model_type": "keys with values",
    "dict_type": "keys with values",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "text",
    "bool_parsing": "true or false",
}


def explain(
    error: ValidationError, schema: type[BaseModel], place: Callable[[Sequence[str | int]], str]
) -> InputError:
    """Turn what `schema` refused into one message, with the file and line that `place` gives."""
    # Imported here because the model package imports this module.
    from fadeout.model.network import suggest

    def rank(problem: Any) -> tuple[bool, bool]:
        # A misspelt key explains a missing one, and a union's branch of the wrong shape explains least.
        return problem["type"] != "extra_forbidden", problem["type"] in EXPECTED

    problem = min(error.errors(include_url=False), key=rank)
    kind, value, context = problem["type"], problem["input"], problem.get("ctx", {})
    keys, known = _follow(schema, problem["loc"])
    if kind == "extra_forbidden":
        if re.search(r":\S", str(keys[-1])):
            cause = "unknown key; put a space after the colon"
        else:
            cause = f"unknown key{suggest(str(keys[-1]), known)}"
    elif kind == "missing":
        cause = "this is required, but missing"
    elif kind in ("value_error", "assertion_error"):
        cause = str(context["error"])
    elif kind == "too_short":
        cause = (
            f"needs at least {context['min_length']} {'entry' if context['min_length'] == 1 else 'entries'}"
        )
    elif kind == "too_long":
        cause = f"has more than the limit of {context['max_length']} entries"
    else:
        cause = f"expected {EXPECTED[kind]}" if kind in EXPECTED else problem["msg"]
        cause = re.sub("^Input should be", "must be", cause)
        cause += ", but there is no value" if value is None else f", not {quote(value)}"
    return located(place(keys), keys, cause)


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for branch in get_args(annotation) for kind in _alternatives(branch)]
    return [] if annotation in (Ellipsis, type(None)) else [annotation]


def _follow(schema: type[BaseModel], location: Keys) -> tuple[Keys, list[str]]:
    """The user's keys in a location, without pydantic's labels for unions, and the last one's siblings."""
    kinds: list[Any] = [schema]
    keys: Keys = ()
    known: list[str] = []
    for step, key in enumerate(location, 1):
        models = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        label = len(kinds) > 1 and re.search(r"\[|^(str|int|float|bool|constrained-\w+)$", str(key))
        if label or key == "[key]" or (len(kinds) > 1 and key in [model.__name__ for model in models]):
            kinds = [model for model in models if model.__name__ == key] or kinds
            continue
        fields = {f.alias or name: f.annotation for m in models for name, f in m.model_fields.items()}
        inner = [get_args(kind)[-1:] if get_origin(kind) is dict else get_args(kind) for kind in kinds]
        below = [fields[str(key)]] if key in fields else [kind for group in inner for kind in group]
        keys, known = (*keys, key), list(fields)
        if step < len(location):
            kinds = [kind for annotation in below for kind in _alternatives(annotation)]
    return keys, known
