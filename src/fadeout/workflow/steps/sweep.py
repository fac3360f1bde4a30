"""Tell from a study's table what was swept."""

import numpy as np
import pandas as pd


def swept(rows: pd.DataFrame, *, ignore: str = "") -> tuple[str, str, bool]:
    """The first swept parameter, the second or "", and whether the first suits a logarithmic axis."""
    values = rows.attrs["parameters"]
    varied = [name for name in values if len(values[name]) > 1 and name not in ("method", ignore)]
    first, second, *_ = [*(varied or list(values)[:1]), ""]
    axis = np.sort(values[first])
    return first, second, bool(axis[0] > 0 and axis[-1] >= 20 * axis[0] and np.median(axis) < axis[-1] / 3)
