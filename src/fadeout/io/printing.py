"""Answers as text for people, as HTML for a notebook, and as JSON. Values arrive as natural logarithms."""

import html
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

# A label and its value.
Rows = Sequence[tuple[str, str]]

# Within this of 1, a probability is written as its distance from 1, which the digits shown would hide.
NEARLY_ONE = 1e-3


def to_json(record: Mapping[str, Any]) -> str:
    """Strict JSON, in which null stands for a number that is not finite."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(record), allow_nan=False)


def to_text(rows: Rows, indent: str = "") -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{indent}{label:<{width}}  {value}" for label, value in rows)


def to_html(rows: Rows) -> str:
    cell = 'style="text-align: left; white-space: pre"'
    lines = (f"<tr><th {cell}>{html.escape(a)}</th><td {cell}>{html.escape(b)}</td></tr>" for a, b in rows)
    return f"<table>{''.join(lines)}</table>"


def estimate(ln: float, se: float | None) -> str:
    """A positive number with its standard error, if it has one."""
    if se is None:
        return f"{exponential(ln, 6)}  (ln = {ln:z.6f})"
    if se == math.inf:
        return f"roughly {exponential(ln, 1)}  (too few samples for an error)"
    percent = f"{100 * se:.2g}" if se < 0.995 else f"{100 * se:.0f}"
    return f"{exponential(ln, 4)} ± {percent}%  (ln = {ln:z.4f} ± {se:.2g})"


def probability(ln: float, se: float | None, interval: tuple[float, float] | None) -> str:
    """A probability. Where a sample saw only one outcome, the 95% `interval` gives its bound."""
    if math.isnan(ln):
        return "not known"
    low, high = interval or (ln - 2 * se if se and ln == 0 else ln, ln)
    if ln == -math.inf and high > ln:
        return f"below {exponential(high, 2)}  (at 95% confidence; no run showed it)"
    if ln == -math.inf:
        return "0 (never sampled)" if se and not interval else "0"
    if ln == 0 and low < 0:
        return f"above 1 - {-math.expm1(low):.2g}  (at 95% confidence; no run showed otherwise)"
    if ln == 0 and not se:
        return "1"
    if se and -NEARLY_ONE < ln < 0 and se < math.inf:
        return f"1 - {-math.expm1(ln):.3g} ± {se:.2g}"
    if se is None and low < high:
        return f"between {exponential(low, 3)} and {exponential(high, 3)}"
    return estimate(ln, se)


def action(value: float, error: float) -> str:
    return f"{value:.7g} ± {error:.0e}" if math.isfinite(value) else "infinite"


def with_error(value: float, error: float) -> str:
    """A number to the second digit of its error."""
    digits = math.floor(math.log10(abs(value) or 1)) - math.floor(math.log10(error or 1e-300)) + 2
    return f"{float(f'{value:.{min(max(digits, 1), 12)}g}'):.12g} ± {float(f'{error:.2g}'):.12g}"


def error(relative: float | None, assumption: str | None = None) -> list[tuple[str, str]]:
    rows = [("relative error", f"{relative:.0e}")] if relative else []
    return rows + ([("assuming that", assumption)] if assumption else [])


def elasticities(sensitivity: Mapping[str, float] | None, *, rough: bool = False) -> list[tuple[str, str]]:
    """The strongest first."""
    ranked = sorted((sensitivity or {}).items(), key=lambda item: -abs(item[1]))
    return [
        (f"d ln(mean time) / d ln {name}", f"{value:+.3g}, to leading order" if rough else f"{value:+.6g}")
        for name, value in ranked
    ]


def exponential(ln: float, digits: int) -> str:
    """e^`ln` in decimal, also far beyond the range of a float."""
    if abs(ln) < 700 or ln == -math.inf:
        return f"{math.exp(ln):.{digits}g}"
    power, fraction = divmod(ln / math.log(10), 1)
    mantissa, carry = f"{10**fraction:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(power) + int(carry):+}"
