"""Solve for the value of a parameter at which a mean time or a risk is the wanted one.

The root is that of g = ln(T / wanted), or for a risk p of the change in its logit, ln(p / (1 - p)), which is
as well resolved near 1 as near 0. The search walks in from the cheaper end until g changes sign, so the far
end, which may be out of any method's reach, is tried only if it has to be. Exact answers then go to Brent's
method. For sampled ones, two points on either side give the slope of g, and Newton steps at the full
precision follow. The error of the last g over that slope is the error of the root.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from fadeout.errors import ConvergenceError, FadeoutError, InputError, MethodError, NoRoot
from fadeout.io.printing import exponential
from fadeout.methods import Request
from fadeout.model import Model
from fadeout.results import Critical

# The first step covers this share of the range. Later ones go this much past where the secant puts the root,
# but are at most twice as long as the one before.
FIRST_STEP, OVERSHOOT = 1 / 8, 1.2
# The relative error of the samples that only have to locate the root.
ROUGH = 0.2
# The slope is measured between two points where g is about this far from zero, either way. Nearer ones drown
# in the noise, and farther ones feel the curvature.
LEVER = 0.7
# A sampled g within this many standard errors of zero is close enough for one last Newton step.
CLOSE = 3
MAX_STEPS = 12
# Exact answers have six digits, and so the root can have.
TOLERANCE = 1e-7
# Stands for g where a risk is exactly 0 or 1.
LARGEST = 1e6


@dataclass(frozen=True)
class Target:
    request: Request
    wanted: float

    @property
    def name(self) -> str:
        return "mean time" if self.request.until is None else f"risk by t = {self.request.until:g}"


class _Point(NamedTuple):
    """g and its standard error at x, which is the parameter's logarithm if the range is positive."""

    x: float
    g: float
    se: float
    result: Any


def solve_for(
    model: Model,
    parameter: str,
    between: tuple[float, float],
    target: Target,
    ask: Callable[[Model, Request], Any],
) -> Critical:
    for end in between:
        model.with_parameters({parameter: end})
    try:
        return _Search(model, parameter, between, target, ask, whole=False).solve()
    except _NotWhole:
        return _Search(model, parameter, between, target, ask, whole=True).solve()


class _NotWhole(Exception):
    """A capacity such as the N of N - I makes a rate negative unless it is a whole number."""


@dataclass
class _Search:
    model: Model
    parameter: str
    between: tuple[float, float]
    target: Target
    ask: Callable[[Model, Request], Any]
    whole: bool

    def __post_init__(self) -> None:
        self.logarithmic = self.between[0] > 0
        self.low, self.high = (math.log(end) if self.logarithmic else end for end in self.between)
        self.trials: list[tuple[float, float, float]] = []
        self.known: dict[float, _Point] = {}

    def solve(self) -> Critical:
        near, far = self.bracket()
        if near.se or far.se:
            return self.by_newton(near, far)
        from scipy.optimize import brentq

        def g(x: float) -> float:
            return self.at(x, self.target.request.rel_error).g

        # Between whole numbers g is flat, and the search ends on the step.
        step = 0.1 / (max(map(abs, self.between)) if self.logarithmic else 1) * self.whole
        tolerance = max(TOLERANCE * abs(far.x - near.x), step)
        x = brentq(g, near.x, far.x, xtol=tolerance)
        points = list(self.known.values())
        if any(se for _, _, se in self.trials):
            return self.by_newton(near, far)
        below, above = (
            min((p for p in points if sign * p.g >= 0), key=lambda p: abs(p.x - x)) for sign in (-1, 1)
        )
        if self.whole:
            value = self.value(above.x)
            return self.result(value, above, error=abs(value - self.value(below.x)) / (abs(value) or 1))
        # The solver's own error moves the root by that error over the slope.
        shift = tolerance + (above.result.error or 0.0) * abs((far.x - near.x) / (far.g - near.g))
        return self.result(self.value(x), above, error=shift if self.logarithmic else shift / (abs(x) or 1))

    def bracket(self) -> tuple[_Point, _Point]:
        """Two neighbouring points between which g changes sign."""
        start, end = sorted((self.low, self.high), key=self.population)
        first = last = self.at(start, ROUGH)
        step = FIRST_STEP * (end - start)
        while last.x != end:
            x = last.x + step if abs(step) < abs(end - last.x) else end
            previous, last = last, self.at(x, ROUGH)._replace(x=x)
            if previous.g * last.g <= 0 and previous.g != last.g:
                return previous, last
            # The secant's distance to the root, in steps. It is negative if g moves away from zero.
            ahead = last.g / (previous.g - last.g) if previous.g != last.g else math.inf
            step *= min(max(OVERSHOOT * ahead, 0.5), 2.0) if ahead > 0 else 2.0
        ends = (
            f"{exponential(self.answer(p.result)[0], 3)} at {self.value(p.x):g}"
            for p in sorted((first, last), key=lambda p: p.x)
        )
        raise NoRoot(
            f"{self.model.source}: between: no {self.parameter} in this range gives a {self.target.name} of "
            f"{self.target.wanted:g}; it is {' and '.join(ends)}. Widen the range"
        )

    def by_newton(self, near: _Point, far: _Point) -> Critical:
        rel_error = self.target.request.rel_error
        for _ in range(MAX_STEPS):
            if max(abs(near.g), abs(far.g)) < 3 * LEVER:
                break
            # The secant, kept off the ends so that a curved g cannot stall it.
            middle = self.at(
                near.x + (far.x - near.x) * min(max(near.g / (near.g - far.g), 0.25), 0.75), ROUGH
            )
            near, far = (middle, far) if middle.g * near.g > 0 else (near, middle)
        # The ends of the bracket are rough, and may be so close that their difference is all noise.
        slope = (far.g - near.g) / ((far.x - near.x) or self.high - self.low)
        x, reach = self.inside(near.x - near.g / slope), LEVER / abs(slope)
        for _ in range(MAX_STEPS):
            left, right = (
                self.at(self.inside(x + side * reach), min(2 * rel_error, ROUGH)) for side in (-1, 1)
            )
            rise, noise = right.g - left.g, math.hypot(left.se, right.se)
            if abs(rise) > 2 * CLOSE * noise or right.x - left.x >= self.high - self.low:
                break
            reach *= 2
        if abs(rise) <= CLOSE * noise:
            raise ConvergenceError(
                f"{self.model.source}: the {self.target.name} changes too little with {self.parameter} to "
                "stand out from the noise; lower --rel-error, or widen the range"
            )
        slope = rise / (right.x - left.x)
        x = self.inside(left.x - left.g / slope)
        for _ in range(MAX_STEPS):
            point = self.at(x, rel_error)
            x = self.inside(point.x - point.g / slope)
            if abs(point.g) <= CLOSE * max(point.se, rel_error) or self.value(x) == self.value(point.x):
                spread = math.hypot(point.se, point.g * noise / rise) / abs(slope)
                value = self.value(x)
                return self.result(value, point, value_se=spread * (value if self.logarithmic else 1.0))
        raise ConvergenceError(
            f"{self.model.source}: the search for {self.parameter} did not settle; narrow the range"
        )

    def at(self, x: float, rel_error: float) -> _Point:
        value = self.value(x)
        if value in self.known:
            return self.known[value]
        # Each trial has a stream of its own.
        request = self.target.request
        request = replace(
            request, rel_error=max(rel_error, request.rel_error), seed=request.seed * 1000 + len(self.trials)
        )
        try:
            result = self.ask(self.model.with_parameters({self.parameter: value}), request)
            ln, se, g, g_se = self.answer(result)
        except FadeoutError as error:
            if isinstance(error, InputError) and self.trials and not self.whole and value != round(value):
                raise _NotWhole from None
            error.args = (f"{error} (at {self.parameter} = {value:g})",)
            raise
        self.trials.append((value, ln, se))
        x = (math.log(value) if self.logarithmic else value) if self.whole else x
        point = _Point(x, min(max(g, -LARGEST), LARGEST), min(g_se, LARGEST), result)
        if not se:
            self.known[value] = point
        return point

    def answer(self, result: Any) -> tuple[float, float, float, float]:
        """The logarithm of the answer and its standard error, then the same for g."""
        wanted = self.target.wanted
        if self.target.request.until is None:
            result = result.as_extinction(math.inf) if hasattr(result, "as_extinction") else result
            se = result.ln_mean_time_se or 0.0
            return result.ln_mean_time, se, result.ln_mean_time - math.log(wanted), se
        if not hasattr(result, "ln_survival"):
            raise MethodError(f"{self.model.source}: the method wkb gives only the exponent of a risk")
        # Where no run survived, the bound on survival stands in for it.
        bound = result.ln_survival_interval[1] if result.ln_survival_interval else -math.inf
        survival = result.ln_survival if result.ln_survival > -math.inf else bound
        se = result.ln_probability_se or 0.0
        logit = result.ln_probability - survival - math.log(wanted / (1 - wanted))
        return result.ln_probability, se, logit, se + min(result.ln_survival_se or 0.0, 1.0)

    def population(self, x: float) -> float:
        """The starting counts' sum. Every method is cheaper for a smaller one."""
        try:
            model = self.model.with_parameters({self.parameter: self.value(x)})
            return float(model.start.sum())
        except FadeoutError:
            return math.inf

    def inside(self, x: float) -> float:
        return min(max(x, self.low), self.high)

    def value(self, x: float) -> float:
        ends = {self.low: self.between[0], self.high: self.between[1]}
        value = ends.get(x, math.exp(x) if self.logarithmic else x)
        return float(round(value)) if self.whole else value

    def result(self, value: float, point: _Point, **errors: float) -> Critical:
        return Critical(
            method=getattr(point.result, "method", "wkb"),
            parameter=self.parameter,
            value=value,
            answer=self.target.name,
            wanted=self.target.wanted,
            trials=tuple(self.trials),
            choice=getattr(point.result, "choice", None),
            **errors,
        )
