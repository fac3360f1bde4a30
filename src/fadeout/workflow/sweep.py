"""Tell from a study's table what was swept."""

import numpy as np
import pandas as pd


def swept(rows: pd.DataFrame) -> tuple[str, str, bool]:
    """The first swept parameter, the second or "", and whether the first suits a logarithmic axis."""
    values = {name: v for name, v in rows.attrs["parameters"].items() if name != "method"}
    first, second, *_ = [*([name for name in values if len(values[name]) > 1] or list(values)[:1]), ""]
    axis = np.sort(values[first])
    return first, second, bool(axis[0] > 0 and axis[-1] >= 20 * axis[0] and np.median(axis) < axis[-1] / 3)
