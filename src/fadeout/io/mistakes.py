"""The wording of a mistake in a user's input: where it is, what is wrong, and what may have been meant."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from fadeout.errors import InputError

# The way to a value in nested mappings and lists.
Keys = tuple[str | int, ...]

EXPECTED = {
    "model_type": "keys with values",
    "dict_type": "keys with values",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "text",
    "bool_parsing": "true or false",
}


def quote(value: object) -> str:
    """A user's value, short and safe to print in a message."""
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "keys with values"
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listing(items: Iterable[str], most: int = 8) -> str:
    """The first few of `items`, and how many more there are."""
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def located(place: str, keys: Sequence[str | int], cause: str) -> InputError:
    """The error "file:line: dotted.key: cause". Items of a list are counted from 1, as people do."""
    parts = (f"[{key + 1}]" if isinstance(key, int) else f".{quote(key)[1:-1]}" for key in keys)
    return InputError(": ".join(filter(None, (place, "".join(parts).removeprefix("."), cause))))


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    known = list(known)
    folded = {_spelt(option): option for option in known}
    if near := difflib.get_close_matches(_spelt(name[:100]), folded, n=1, cutoff=0.5):
        return f"; did you mean '{folded[near[0]]}'?"
    return f"; the known ones are {listing(known, 20)}" if known else ""


def _spelt(name: str) -> str:
    """A name in lower case with its Greek letters spelt out, so that `beta` is near `β`."""
    letters = unicodedata.normalize("NFKC", name).casefold()
    return "".join(unicodedata.name(c).split()[-1].lower() if "α" <= c <= "ω" else c for c in letters)


def explain(
    error: ValidationError, schema: type[BaseModel], place: Callable[[Sequence[str | int]], str]
) -> InputError:
    """Turn what `schema` refused into one message, with the file and line that `place` gives."""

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
