"""Numbers and verdicts in words."""

import math
import re
from collections.abc import Mapping
from typing import Any

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# The significant digits of a value on the page.
DIGITS = 6
# The end of a sentence, unless the full stop is that of a reference such as "Eq. 4".
FULL_STOP = re.compile(r"(?<!\bEq)(?<!\bEqs)(?<!\bFig)(?<!\bFigs)(?<!\bSec)\. ")


def number(value: Any, digits: int = DIGITS) -> str:
    """A whole number in full, and any other to `digits` significant digits. Text is returned as it is."""
    if isinstance(value, str):
        return value
    whole = math.isfinite(value) and value == round(value) and abs(value) < 1e7
    mantissa, _, power = (f"{value:.0f}" if whole else f"{value:.{digits}g}").partition("e")
    scale = f" × 10{str(int(power)).translate(SUPERSCRIPTS)}" if power else ""
    return mantissa.replace("-", "−") + scale


def opening(text: str) -> str:
    """The first sentence. If that says only that a claim holds in part, the second says where it does not."""
    sentences = FULL_STOP.split(text)[: 2 if text.startswith("Holds in part") else 1]
    return ". ".join(sentences).removesuffix(".") + "." if text else ""


def evidence(claim: Mapping[str, Any]) -> tuple[str, str]:
    """How well a row of the claims table agrees, and then the values behind that. A note has neither."""
    stated, computed, tolerance = claim["stated"], claim["computed"], claim["tolerance"]
    if claim["verdict"] == "note":
        return "", ""
    if tolerance == 0 and stated == 1:
        return _share_of_cases(computed), ""

    ours, theirs = number(computed), number(stated)
    reference = "in the paper" if claim["reference"] == "stated" else claim["reference"]
    if claim["se"]:
        ours += f" ± {number(claim['se'], 2)}"
    values = (
        f"Our value and the one {reference} are both {ours}."
        if ours == theirs
        else f"We compute {ours}, against {theirs} {reference}."
    )
    gap = abs(computed - stated)
    # A relative difference says nothing about a value that the tolerance does not separate from zero.
    scale = abs(stated) if tolerance < abs(stated) else None
    allowed = f"where {_difference(tolerance, scale)} is allowed."
    if claim["verdict"] != "reproduced":
        return f"Off by {_difference(gap, scale)}, {allowed}", values
    if gap == 0:
        return "Agrees to the last digit.", values
    return f"Agrees within {_difference(gap, scale)}, {allowed}", values


def _share_of_cases(share: float) -> str:
    """The verdict on an inequality, whose computed value is the share of the cases in which it holds."""
    if share == 1:
        return "Holds in every case tested."
    if share == 0:
        return "Holds in none of the cases tested."
    return f"Holds in {min(100 * share, 99):.2g}% of the cases tested."


def _difference(size: float, scale: float | None) -> str:
    """`size` relative to `scale`, if there is one. It is a percentage down to 0.01%."""
    if scale is None:
        return number(size, 2)
    percent = float(f"{100 * size / scale:.2g}") if size else 0
    return f"{number(percent)}%" if percent >= 0.01 else f"a relative {number(size / scale, 1)}"
