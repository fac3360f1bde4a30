"""The effective rates r31 and r32 from a first-passage result, alike for every method."""

import math

import pandas as pd

from fadeout.io.tables import Column
from fadeout.passage.distribution import FirstPassage

COLUMNS = {
    "route": Column("prey_first gives r31, and predators_first r32"),
    "ln_rate": Column("ln of the route's probability over the mean time", rtol=0, atol=1e-5, se="ln_rate_se"),
    "ln_rate_se": Column("Its standard error, taking the two as independent; 0 if exact", draws=True),
}


def rates(passage: FirstPassage) -> list[dict[str, float | str]]:
    return [
        {
            "route": name,
            "ln_rate": route.ln - passage.time.ln,
            "ln_rate_se": math.hypot(route.se or 0, passage.time.se or 0),
        }
        for name, route in passage.odds.items()
    ]


def side_by_side(rows: pd.DataFrame) -> pd.DataFrame:
    """A table of `rates` with one row for each point, sorted, and the columns ln_r31 and ln_r32."""
    wide = rows.pivot_table(index=["a", "b", "Gamma", "N"], columns="route", values="ln_rate")
    return wide.rename(columns={"prey_first": "ln_r31", "predators_first": "ln_r32"}).reset_index()
