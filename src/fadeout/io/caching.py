"""A cached property that a paused method may be in the middle of."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

T = TypeVar("T")


def cached_property(compute: Callable[[Any], T]) -> "functools.cached_property[T]":
    """As from Python 3.12 on. In 3.11 all instances share one lock while the value is computed.

    A method that is paused in a race would hold that lock, and any other that needed it would wait for ever.
    """
    cached = functools.cached_property(compute)
    vars(cached)["lock"] = nullcontext()
    return cached
