"""The keys of a model file as Python values. They become what the YAML reader gives, and share its checks."""

import numbers
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from typing import Any, NoReturn

import numpy as np

from fadeout.io.document import MAX_DEPTH, MAX_VALUES, Document
from fadeout.io.mistakes import Keys, located
from fadeout.io.text import TYPOGRAPHY
from fadeout.model.formats.yaml import read_yaml
from fadeout.model.network import Network

SOURCE = "Model.build"
MAPPINGS = ("species", "parameters", "held", "definitions", "extinction")


class _Values(Document):
    def place(self, keys: Sequence[str | int]) -> str:
        return self.source


def read_values(values: Mapping[str, Any]) -> Network:
    """The network that a file with these keys would state. A key that is `None` is left out."""
    if "routes" in values:
        _fail(("routes",), "unknown key; as in a file, routes go under 'extinction'")
    data = _Converter().convert({key: value for key, value in values.items() if value is not None}, ())
    network = read_yaml(_Values(SOURCE, data, {}))
    return network if data.get("name") else replace(network, name="model")


def _fail(keys: Keys, cause: str) -> NoReturn:
    raise located(SOURCE, keys, cause)


def _text(value: Any, keys: Keys) -> str:
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        _fail(keys, "a number is too large; the limit is 1.8e308")
    if not isinstance(value, str | numbers.Real | Decimal):
        _fail(keys, f"expected a number or text, not a value of the type {type(value).__name__}")
    return str(value).translate(TYPOGRAPHY).strip()


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2


class _Converter:
    def __init__(self) -> None:
        self.values = 0

    def convert(self, value: Any, keys: Keys) -> Any:
        self.values += 1
        if self.values > MAX_VALUES:
            _fail(keys[:1], f"more than the limit of {MAX_VALUES:,} values")
        if len(keys) > MAX_DEPTH:
            _fail(keys[:1], f"nested deeper than the limit of {MAX_DEPTH} levels")
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if value is None:
            return None
        if isinstance(value, str | bytes) or not isinstance(value, Iterable):
            return _text(value, keys)
        if hasattr(value, "items"):
            return self.mapping(value.items(), keys)
        # A set's order differs from one run to the next, and the order of reactions decides a seed's draws.
        unordered = isinstance(value, set | frozenset)
        items = sorted(value, key=str) if unordered else list(islice(value, MAX_VALUES))
        if len(keys) == 1 and keys[0] in MAPPINGS and all(map(_is_pair, items)):
            return self.mapping(items, keys)
        if len(keys) == 2 and keys[0] == "reactions" and len(items) == 2 and not unordered:
            return self.mapping(zip(("reaction", "rate"), items, strict=True), keys)
        return [self.convert(item, (*keys, i)) for i, item in enumerate(items)]

    def mapping(self, pairs: Iterable[Any], keys: Keys) -> dict[str, Any]:
        data = {}
        for key, value in pairs:
            if (name := _text(key, keys)) in data:
                _fail((*keys, name), "duplicate key")
            data[name] = self.convert(value, (*keys, name))
        return data
