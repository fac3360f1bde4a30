"""Numbers and verdicts in words."""

import math
import re
from collections.abc import Mapping
from typing import Any

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# The significant digits of a value on the page.
DIGITS = 6
# A smaller difference reads better as a power of ten than as a percentage.
LEAST_PERCENT = 0.01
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
    if computed == stated:
        return "Agrees to the last digit.", values
    found, allowed = _differences(abs(computed - stated), tolerance, abs(stated))
    verdict = "Agrees within" if claim["verdict"] == "reproduced" else "Off by"
    return f"{verdict} {found}, where {allowed} is allowed.", values


def _share_of_cases(share: float) -> str:
    """The verdict on an inequality, whose computed value is the share of the cases in which it holds."""
    if share == 1:
        return "Holds in every case tested."
    if share == 0:
        return "Holds in none of the cases tested."
    return f"Holds in {min(100 * share, 99):.2g}% of the cases tested."


def _differences(gap: float, tolerance: float, size: float) -> tuple[str, str]:
    """The `gap` between two values and its `tolerance`, in one unit, if possible relative to `size`."""
    # A relative difference says nothing about a value that the tolerance does not separate from zero.
    if tolerance >= size:
        return number(gap, 2), number(tolerance, 2)
    if gap < LEAST_PERCENT / 100 * size:
        return f"a relative {number(gap / size, 1)}", number(tolerance / size, 1)
    found, allowed = (number(float(f"{100 * value / size:.2g}")) for value in (gap, tolerance))
    return f"{found}%", f"{allowed}%"
