"""Numbers as people type them."""

import math
import re
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator

from fadeout.errors import InputError
from fadeout.io.mistakes import quote
from fadeout.io.text import TYPOGRAPHY

DECIMAL = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)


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
