"""What the figures of all the papers share."""

import pandas as pd

LETTERS = {"Gamma": r"\Gamma", "dB": r"\Delta B", "B2": "B_2"}


def parameters(rows: pd.DataFrame, *names: str) -> str:
    """A title that gives the values of the named columns, in the papers' letters."""
    return ", ".join(f"${LETTERS.get(name, name)} = {rows[name].iloc[0]:g}$" for name in names)
