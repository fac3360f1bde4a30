"""Parameter grids, and the config types that describe them."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
)

from fadeout.io.mistakes import suggest
from fadeout.io.numbers import Number, Whole

MAX_POINTS = 100_000

Values = dict[str, Any]


class Section(BaseModel):
    """A part of the config. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def tidy(value: float) -> float:
    """Round a derived value, so that a grid is the same on every machine and 0.1 + 0.2 is 0.3."""
    return float(f"{value:.12g}")


def spaced(first: float, last: float, points: int, *, log: bool = False) -> list[float]:
    fractions = [k / max(points - 1, 1) for k in range(points)]
    return [tidy(first * (last / first) ** f if log else first + (last - first) * f) for f in fractions]


def listed(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return value if isinstance(value, list) else [value]


def _expand(value: Any) -> Any:
    """An axis is one value, a list, or a range `{from, to, points}` with an optional `spacing: log`."""
    if not isinstance(value, dict):
        return listed(value)
    known = {"from": Number, "to": Number, "points": Whole}
    if unknown := sorted(value.keys() - {*known, "spacing"}):
        raise ValueError(f"unknown key '{unknown[0]}'{suggest(unknown[0], [*known, 'spacing'])}")
    numbers: list[Any] = []
    for key, kind in known.items():
        try:
            numbers.append(TypeAdapter(kind).validate_python(value.get(key)))
        except ValidationError as error:
            raise ValueError(f"'{key}': {error.errors()[0]['ctx']['error']}") from None
    first, last, points = numbers
    spacing = value.get("spacing", "linear")
    if spacing not in ("linear", "log"):
        raise ValueError("'spacing' must be linear or log")
    if not 2 <= points <= MAX_POINTS:
        raise ValueError(f"'points' must be between 2 and {MAX_POINTS:,}, not {points}")
    if spacing == "log" and min(first, last) <= 0:
        raise ValueError("a range with log spacing needs positive ends")
    return spaced(first, last, points, log=spacing == "log")


def _distinct(values: list[float]) -> list[float]:
    if not values:
        raise ValueError("needs at least one value")
    if len(set(values)) < len(values):
        raise ValueError("lists a value twice")
    return values


T = TypeVar("T")
AxisOf = Annotated[list[T], BeforeValidator(_expand), AfterValidator(_distinct)]

Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]
Count = Annotated[Whole, Field(gt=0)]
Axis = AxisOf[Number]
Positives = AxisOf[Positive]
Fractions = AxisOf[Fraction]
Counts = AxisOf[Count]


def product(**axes: Any) -> list[Values]:
    """Every combination of the axes, the last varying fastest. Anything but a list is a single value."""
    lists = map(listed, axes.values())
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*lists)]


@dataclass(frozen=True)
class Grid:
    """The points of one computation, each with the same keys.

    The key `model` names a model file, and a key that is a parameter of that model sets it. Points with
    the same `series` go to one job, in order, for continuation. `symbols` documents every other key, and
    `cost` estimates a point's relative run time, to share the points evenly among `shards` jobs.
    """

    points: list[Values]
    symbols: Mapping[str, str]
    shards: int = 1
    cost: Callable[[Values], float] = field(default=lambda point: 1.0)

    def rows(self) -> list[Values]:
        """The numbered points with their shards. The costliest series goes first, to the least loaded one."""
        series: dict[Any, list[int]] = {}
        for index, point in enumerate(self.points):
            series.setdefault(point.get("series", index), []).append(index)
        costs = {key: sum(self.cost(self.points[i]) for i in members) for key, members in series.items()}
        loads = [(0.0, 0)] * min(self.shards, len(series))
        shard_of = {}
        for key in sorted(series, key=lambda key: -costs[key]):
            shard = loads.index(min(loads))
            loads[shard] = (loads[shard][0] + costs[key], loads[shard][1] + 1)
            shard_of.update(dict.fromkeys(series[key], shard))
        return [{"point": i, "shard": shard_of[i], **point} for i, point in enumerate(self.points)]
