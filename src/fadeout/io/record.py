"""What every answer shares: how it prints itself, and turns into JSON's values, a table or a picture."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from fadeout.io import printing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

EXTINCTION = "extinction"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What every answer can do: print itself, and turn into JSON's values, a table or a picture."""

    # What labels call the end of a run, which a route such as an outbreak makes something else.
    event: str = field(default=EXTINCTION, compare=False, repr=False)

    # Fields that `record` leaves out.
    UNRECORDED: ClassVar[tuple[str, ...]] = ()

    def record(self) -> dict[str, Any]:
        """The fields that are set, as plain values."""
        values = (
            (f.name, getattr(self, f.name)) for f in fields(self) if f.name not in ("event", *self.UNRECORDED)
        )
        return {name: plain(value) for name, value in values if value is not None}

    def summary(self) -> list[tuple[str, str]]:
        """A label and a value for each line of the printed answer."""
        raise NotImplementedError

    def columns(self) -> Mapping[str, Any]:
        raise NotImplementedError

    def draw(self, ax: Axes) -> None:
        raise NotImplementedError

    # The next three are for an answer that consists of paths.

    def with_species(self, species: tuple[str, ...]) -> Self:
        """The same for a model with more `species`, of which the others were left out as having no effect."""
        raise NotImplementedError

    @property
    def is_drawn_over_distribution(self) -> bool:
        return False

    def draw_over(self, ax: Axes, quasi_stationary: Result, size: float) -> None:
        raise NotImplementedError

    def _no_event(self) -> str:
        return "probability of survival" if self.event == EXTINCTION else "probability that no route is met"

    def to_dataframe(self) -> pd.DataFrame:
        """The answer as a pandas table."""
        import pandas as pd

        return pd.DataFrame(self.columns(), copy=False)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the answer on `ax`, or in a new pyplot figure, and return the axes."""
        from fadeout.io.pictures import new_axes

        self.draw(ax := ax or new_axes())
        return ax

    def __repr__(self) -> str:
        return f"{type(self).__name__}:\n{printing.to_text(self.summary(), indent='  ')}"

    def __str__(self) -> str:
        return printing.to_text(self.summary())

    def _repr_html_(self) -> str:
        return printing.to_html(self.summary())


def plain(value: Any) -> Any:
    """Dataclasses as dicts of the fields that are set, and arrays and tuples as lists."""
    if is_dataclass(value):
        pairs = ((f.name, getattr(value, f.name)) for f in fields(value))
        return {name: plain(item) for name, item in pairs if item is not None}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def path_columns(species: Sequence[str], time: Any, density: Any, momentum: Any) -> dict[str, Any]:
    """The columns of an optimal path."""
    parts = {"density": density, "momentum": momentum}
    return {"time": time} | {
        f"{key}.{name}": part[:, i] for key, part in parts.items() for i, name in enumerate(species)
    }


def by_route(overall: Mapping[str, Any], routes: Mapping[str, Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Columns with a row for any route, whose `route` is "(any)", and then one for each."""
    rows = [{"route": "(any)", **overall}, *({"route": name, **route} for name, route in routes.items())]
    for row in rows:
        for key in [key for key in row if key.endswith("_interval")]:
            row |= dict(zip((key.replace("interval", end) for end in ("low", "high")), row[key], strict=True))
    names = dict.fromkeys(key for row in rows for key, value in row.items() if isinstance(value, str | float))
    return {name: [row.get(name, math.nan) for row in rows] for name in names}
