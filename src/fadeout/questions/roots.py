"""Solve for the value of a parameter at which a mean time or a risk is the wanted one.

The root is that of g = ln(T / wanted). For a risk p, g is the wanted logit less ln(p / (1 - p)), which is as
well resolved near 1 as near 0. So g >= 0 wherever the population is at least as safe as wanted.

The search walks in from the cheaper end until g changes sign, so the far end, which may be out of any
method's reach, is tried only if it has to be. Exact answers then go to Brent's method. For sampled ones, two
points on either side give the slope of g, and Newton steps at the full precision follow. The error of the
last g over that slope is the error of the root.
"""

import math
import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeout.errors import ConvergenceError, FadeoutError, FadeoutWarning, InputError, NoMeanTime, NoRoot
from fadeout.io.printing import exponential
from fadeout.model import Model
from fadeout.model.expressions.tree import names
from fadeout.model.formats import read_network
from fadeout.passage.budget import Stopped, progress
from fadeout.passage.distribution import FirstPassage
from fadeout.passage.target import Target
from fadeout.questions.asking import Inquiry

# The first step covers 1/PARTS of the range. Later ones go OVERSHOOT times as far as the secant
# puts the root, but are at most twice as long as the one before.
PARTS, OVERSHOOT = 8, 1.2
# If g keeps its sign, this many more points are tried near an extreme inside the range.
REFINEMENTS = 6
# The relative error of the samples that only have to locate the root.
ROUGH = 0.2
# The slope is measured between two points where g is about this far from zero, either way. Nearer ones drown
# in the noise, and farther ones feel the curvature.
SLOPE_SPAN = 0.7
# A sampled g within this many standard errors of zero is close enough for one last Newton step.
CLOSE = 3
MAX_STEPS = 12
# Exact answers have six digits, and so the root can have. If g is still beyond JUMP there, it jumps.
TOLERANCE, JUMP = 1e-7, 1e-4
# Stands for g where a time is 0 or infinite, or a risk 0 or 1.
LARGEST = 1e6

# To recognise a capacity, the parameter is set to PROBE, PROBE + 1 and PROBE + FRACTION. These are not round,
# so that a product such as 0.5*N is not whole by chance. Counts are tried up to LARGEST_MULTIPLE times PROBE.
PROBE, FRACTION, LARGEST_MULTIPLE = 1009, 0.371, 20


class _Trial(NamedTuple):
    """The answer and g, with their errors, at x: `value`, or its logarithm if the range is positive."""

    x: float
    value: float
    ln_answer: float
    ln_answer_se: float
    g: float
    se: float
    passage: FirstPassage | None

    def shown(self) -> str:
        return "infinite" if self.ln_answer == math.inf else exponential(self.ln_answer, 4)


class Root(NamedTuple):
    """A `value` with its standard error, or else its relative `error`; the distribution next to it; and each
    value that was tried, with the logarithm of the answer there and its standard error."""

    value: float
    se: float | None
    error: float | None
    passage: FirstPassage | None
    trials: tuple[tuple[float, float, float], ...]


def solve_for(
    model: Model,
    parameter: str,
    between: tuple[float, float],
    target: Target,
    wanted: float,
    inquiry: Inquiry,
    method: str,
) -> Root:
    for end in between:
        _varied(model, parameter, end)
    if whole := _is_capacity(model, parameter) or _counts_individuals(model, parameter, between):
        between = math.floor(between[0]), math.ceil(between[1])
    search = _Search(model, parameter, between, target, wanted, inquiry, method, whole)
    try:
        return search.solve()
    except Stopped:
        if (root := search.so_far()) is None:
            raise
        return root


def quantity(target: Target) -> str:
    return "mean time" if target.until is None else f"risk by t = {target.until:g}"


def _is_capacity(model: Model, parameter: str) -> bool:
    """Whether, like the N of N - I, it must be whole: a fraction would let a count rise to a negative rate.

    Each count is raised in turn, with the others at 0, at 1 and at their start.
    """
    starts = np.nan_to_num(model.rounded_start(), nan=1.0)
    for j, i in np.argwhere((model.changes > 0) & model.rate_species):
        for others in (0 * starts, 0 * starts + 1, starts) if parameter in names(model.rates[j]) else ():
            states = np.tile(others, (LARGEST_MULTIPLE * PROBE, 1))
            states[:, i] = 1 + np.arange(len(states))
            signs = []
            for value in PROBE, PROBE + 1, PROBE + FRACTION:
                probed = replace(model, parameters={**model.parameters, parameter: value})
                rates = probed.evaluate([probed.rates[j]], states)[:, 0]
                signs.append(np.sign(rates[1:][(rates[:-1] > 0) & (rates[1:] <= 0)][:1]).tolist())
            if signs == [[0], [0], [-1]]:
                return True
    return False


def _varied(model: Model, parameter: str, value: float) -> Model:
    """The rates of an SBML model hold for one order of its events. For another, the file is read again."""
    try:
        return model.with_parameters({parameter: value})
    except InputError:
        values = replace(model, premises=()).with_parameters({parameter: value}).parameters
        scale = model.parameters[model.size] if model.size else None
        with warnings.catch_warnings(action="ignore", category=FadeoutWarning):
            if read_network(model.source, model.parameters, scale).reactions != model.reactions:
                raise  # the file is no longer the one that was loaded
            read = read_network(model.source, values, scale)
    return replace(model, parameters=values, reactions=read.reactions, premises=read.premises)


def _counts_individuals(model: Model, parameter: str, between: tuple[float, float]) -> bool:
    """Whether it is in no rate, and one more of it moves no starting count or threshold by more than one."""
    if any(parameter in names(reaction.rate) for reaction in model.reactions):
        return False
    low, high = (_counts(_varied(model, parameter, end)) for end in between)
    return low.shape == high.shape and not (np.abs(high - low) > between[1] - between[0] + 0.5).any()


def _counts(model: Model) -> NDArray[np.float64]:
    limits = (polytope.limits for target in model.targets for polytope in target.polytopes)
    return np.concatenate([model.given_start(), *limits])


@dataclass
class _Search:
    model: Model
    parameter: str
    between: tuple[float, float]
    target: Target
    wanted: float
    inquiry: Inquiry
    method: str
    whole: bool

    def __post_init__(self) -> None:
        self.logarithmic = self.between[0] > 0
        self.low, self.high = map(self.place, self.between)
        self.quantity = quantity(self.target)
        self.trials: list[_Trial] = []

    def solve(self) -> Root:
        near, far = self.bracket()
        if not (near.se or far.se):
            from scipy.optimize import brentq

            # Between whole numbers g is flat, and the search ends on the step.
            step = 0.1 / max(near.value, far.value) if self.logarithmic else 0.1
            tolerance = step if self.whole else TOLERANCE * abs(far.x - near.x)
            root = brentq(lambda x: self.at(x, self.target.rel_error).g, near.x, far.x, xtol=tolerance)
            if not any(trial.se for trial in self.trials):
                return self.exactly(root, tolerance)
        return self.by_newton(near, far)

    def bracket(self) -> tuple[_Trial, _Trial]:
        """Two neighbouring trials between which g changes sign."""
        x, end = sorted((self.low, self.high), key=self.population)
        step = (end - x) / PARTS
        while True:
            try:
                last = self.at(x, ROUGH)
                break
            except FadeoutError:
                # At a natural end, such as R0 = 1, no method may have an answer.
                if abs(end - x) < 1.5 * abs(step):
                    raise
                x += step
        start = x
        while x != end:
            x = x + step if abs(step) < abs(end - x) else end
            previous, last = last, self.at(x, ROUGH)
            if previous.g * last.g <= 0 and previous.g != last.g:
                return previous, last
            # The secant's distance to the root, in steps. It is negative if g moves away from zero.
            ahead = last.g / (previous.g - last.g) if previous.g != last.g else math.inf
            step *= min(max(OVERSHOOT * ahead, 0.5), 2.0) if ahead > 0 else 2.0
        return self.search_inside(start, end)

    def search_inside(self, start: float, end: float) -> tuple[_Trial, _Trial]:
        """The ends agree in sign, but the answer may have an optimum between them."""
        for k in range(1, PARTS + REFINEMENTS):
            ordered = sorted(self.trials, key=lambda trial: abs(trial.x - start))
            best = min(range(len(ordered)), key=lambda i: abs(ordered[i].g))
            if k < PARTS:
                self.at(start + (end - start) * k / PARTS, ROUGH)
            elif 0 < best < len(ordered) - 1:
                wider = max(
                    ordered[best - 1], ordered[best + 1], key=lambda trial: abs(trial.x - ordered[best].x)
                )
                self.at((wider.x + ordered[best].x) / 2, ROUGH)
            for first, second in pairwise(sorted(self.trials, key=lambda trial: abs(trial.x - start))):
                if first.g * second.g < 0:
                    return first, second
        least, most = (pick(self.trials, key=lambda trial: trial.ln_answer) for pick in (min, max))
        seen = f"lay between {self.describe(least)} and {self.describe(most)}; try another range"
        if least.ln_answer == most.ln_answer:
            seen = f"was always {least.shown()}"
        raise NoRoot(
            f"{self.model.source}: between: found no {self.parameter} in this range that gives a "
            f"{self.quantity} of {self.wanted:g}. At the {len(self.trials)} values tried it {seen}"
        )

    def exactly(self, root: float, tolerance: float) -> Root:
        ranked = sorted(self.trials, key=lambda trial: abs(trial.x - root))
        safe = next(trial for trial in ranked if trial.g >= 0)
        # There is none if the root is itself a value that was tried.
        unsafe = next((trial for trial in ranked if trial.g < 0), None)
        if unsafe and (self.whole or min(safe.g, -unsafe.g) > JUMP):
            sides = f": it is {self.describe(unsafe)} and {self.describe(safe)}"
            if not self.whole:
                sides = f" at {self.parameter} = {safe.value:.7g}, from {unsafe.shown()} to {safe.shown()}"
            note = f"the {self.quantity} jumps past {self.wanted:g}{sides}"
            self.inquiry.notes.append(note)
            return self.result(safe.value, safe)
        # The solver's own error moves the root by that error over the slope.
        other = next((t for t in ranked if abs(t.g) > JUMP), max(ranked, key=lambda trial: abs(trial.g)))
        shift = tolerance + (safe.passage.largest_error if safe.passage else 0.0) * abs(
            (other.x - root) / other.g
        )
        return self.result(
            self.value(root), safe, error=shift if self.logarithmic else shift / (abs(root) or 1)
        )

    def by_newton(self, near: _Trial, far: _Trial) -> Root:
        rel_error = self.target.rel_error
        for _ in range(MAX_STEPS):
            if max(abs(near.g), abs(far.g)) < 3 * SLOPE_SPAN or (
                self.whole and abs(far.value - near.value) <= 1
            ):
                break
            # The secant, kept off the ends so that a curved g cannot stall it.
            middle = self.at(
                near.x + (far.x - near.x) * min(max(near.g / (near.g - far.g), 0.25), 0.75), ROUGH
            )
            near, far = (middle, far) if middle.g * near.g > 0 else (near, middle)
        # The ends of the bracket are rough, and may be so close that their difference is all noise.
        slope = (far.g - near.g) / ((far.x - near.x) or self.high - self.low)
        x, reach = self.inside(near.x - near.g / slope), SLOPE_SPAN / abs(slope)
        for _ in range(MAX_STEPS):
            left, right = (
                self.at(self.inside(x + side * reach), min(2 * rel_error, ROUGH)) for side in (-1, 1)
            )
            rise, noise = right.g - left.g, math.hypot(left.se, right.se)
            if (
                abs(rise) > 2 * CLOSE * noise and right.x > left.x
            ) or right.x - left.x >= self.high - self.low:
                break
            reach *= 2
        if abs(rise) <= CLOSE * noise:
            raise ConvergenceError(
                f"{self.model.source}: the {self.quantity} changes too little with {self.parameter} to stand "
                "out from the noise; lower --rel-error, or widen the range"
            )
        slope = rise / (right.x - left.x)
        x = self.inside(left.x - left.g / slope)
        for _ in range(MAX_STEPS):
            trial = self.at(x, rel_error)
            x = self.inside(trial.x - trial.g / slope)
            root = math.exp(x) if self.logarithmic else x
            if abs(trial.g) <= CLOSE * max(trial.se, rel_error) or (
                self.whole and abs(root - trial.value) < 1
            ):
                spread = (
                    math.hypot(trial.se, trial.g * noise / rise)
                    / abs(slope)
                    * (root if self.logarithmic else 1)
                )
                if not self.whole:
                    return self.result(root, trial, value_se=spread)
                # The first whole number on the safe side, which the noise may put one off.
                return self.result(
                    math.ceil(root) if slope > 0 else math.floor(root), trial, value_se=max(spread, 0.5)
                )
        raise ConvergenceError(
            f"{self.model.source}: the search for {self.parameter} did not settle near {root:g}, where the "
            f"{self.quantity} may jump"
        )

    def so_far(self) -> Root | None:
        """If the root has been bracketed: the middle of the bracket, with two errors reaching its ends.

        A sampled end counts only if the sign of its g is beyond doubt.
        """
        sure = sorted((t for t in self.trials if abs(t.g) > 2 * t.se), key=lambda trial: trial.x)
        for left, right in pairwise(sure):
            if left.g * right.g < 0:
                middle, width = (left.value + right.value) / 2, right.value - left.value
                value = math.ceil(middle) if self.whole else middle
                return self.result(value, left, value_se=(width / 2 + value - middle) / 2)
        return None

    def at(self, x: float, rel_error: float) -> _Trial:
        value = self.value(x)
        if known := [trial for trial in self.trials if trial.value == value and not trial.se]:
            return known[0]
        if self.inquiry.budget.stopped:
            raise Stopped
        # Each trial has a stream of its own.
        seed = self.target.seed * 1000 + len(self.trials)
        target = replace(self.target, rel_error=max(rel_error, self.target.rel_error), seed=seed)
        try:
            with self.inquiry.budget, progress(f"trying {self.parameter} = {value:g}"):
                answer = self.answer(_varied(self.model, self.parameter, value), target)
        except FadeoutError as error:
            error.args = (f"{error} (at {self.parameter} = {value:g})",)
            raise
        self.trials.append(answer._replace(x=self.place(value) if self.whole else x, value=value))
        return self.trials[-1]

    def answer(self, model: Model, target: Target) -> _Trial:
        """A trial whose x and value are still to be set."""

        def trial(ln: float, ln_se: float, g: float, se: float, passage: FirstPassage | None) -> _Trial:
            return _Trial(0.0, 0.0, ln, ln_se, min(max(g, -LARGEST), LARGEST), min(se, LARGEST), passage)

        timed = target.until is None
        if model.route_met(model.rounded_start()) >= 0:
            return trial(-math.inf if timed else 0.0, 0.0, -math.inf, 0.0, None)
        try:
            passage = self.inquiry.solve(model, self.method, target)
        except NoMeanTime:
            return trial(math.inf if timed else -math.inf, 0.0, math.inf, 0.0, None)
        if passage.mean:
            time, se = passage.mean.time.ln, passage.mean.time.se or 0.0
            return trial(time, se, time - math.log(self.wanted), se, passage)
        assert passage.curve is not None
        ended, alive = passage.curve.ended.last, passage.curve.alive.last
        # Where no run survived, the bound on survival stands in for it.
        survival = alive.interval[1] if alive.ln == -math.inf and alive.interval else alive.ln
        g, se = math.log(self.wanted / (1 - self.wanted)) - (ended.ln - survival), ended.se or 0.0
        return trial(ended.ln, se, g, se + min(alive.se or 0.0, 1.0), passage)

    def population(self, x: float) -> float:
        """The starting counts' sum. Every method is cheaper for a smaller one."""
        try:
            return float(_varied(self.model, self.parameter, self.value(x)).start.sum())
        except FadeoutError:
            return 0.0

    def describe(self, trial: _Trial) -> str:
        return f"{trial.shown()} at {self.parameter} = {trial.value:.7g}"

    def inside(self, x: float) -> float:
        return min(max(x, self.low), self.high)

    def place(self, value: float) -> float:
        return math.log(value) if self.logarithmic else value

    def value(self, x: float) -> float:
        ends = {self.low: self.between[0], self.high: self.between[1]}
        value = ends.get(x, math.exp(x) if self.logarithmic else x)
        return float(round(value)) if self.whole else value

    def result(
        self, value: float, trial: _Trial, *, value_se: float | None = None, error: float | None = None
    ) -> Root:
        used = trial.passage or next((other.passage for other in self.trials if other.passage), None)
        trials = tuple((t.value, t.ln_answer, t.ln_answer_se) for t in self.trials)
        return Root(float(value), value_se, error, used, trials)
