"""Numbers made from sums over independent replicas, and their standard errors by the delta method.

Let f depend on sums X_k = sum_i x_ki over the replicas i, in such a way that it does not change if every
replica is doubled. To first order its error is the sum of the independent influences
sum_k (df/dX_k) x_ki, so its variance is the sum of their squares. That holds every correlation between the
sums. `Estimate` carries the derivatives through ordinary arithmetic, in decimal numbers that hold e^-4000.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from fadeout.model import Floats
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.portable import ln

# Past this relative error so few replicas carry an estimate that its error is reported as infinite.
UNRESOLVED = 0.5
# Below this, x is a better value of 1 - exp(-x) than 34 digits give.
TINY = Decimal("1e-17")
# Within this of 1, a sum of weights differs from 1 by little more than its rounding.
SLIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class Tally:
    """A sum over the replicas of the sample named `sample`, and the share of each replica in it."""

    sample: object
    total: Decimal
    shares: Floats

    @classmethod
    def of(cls, sample: object, values: Floats) -> "Tally":
        total = math.fsum(values)
        return cls(sample, Decimal(total), values / (total or 1.0))

    def joined(self, other: "Tally") -> "Tally":
        total = self.total + other.total
        parts = [part.shares * float(part.total / (total or 1)) for part in (self, other)]
        return Tally(self.sample, total, np.concatenate(parts))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A value, and its derivative by the logarithm of each tally that it depends on."""

    value: Decimal
    slopes: Mapping[Tally, Decimal] = field(default_factory=dict)

    @classmethod
    def of(cls, tally: Tally) -> "Estimate":
        return cls(tally.total, {tally: tally.total})

    @classmethod
    def at_most(cls, bound: Decimal | float) -> "Estimate":
        """What was not seen at all: zero, with two standard errors reaching `bound`."""
        return cls(Decimal(0), {Tally(object(), Decimal(1), np.ones(1)): Decimal(bound) / 2})

    def __add__(self, other: "Estimate") -> "Estimate":
        return _chain(self.value + other.value, (self, Decimal(1)), (other, Decimal(1)))

    def __sub__(self, other: "Estimate") -> "Estimate":
        return _chain(self.value - other.value, (self, Decimal(1)), (other, Decimal(-1)))

    def __mul__(self, other: "Estimate") -> "Estimate":
        return _chain(self.value * other.value, (self, other.value), (other, self.value))

    def __truediv__(self, other: "Estimate") -> "Estimate":
        ratio = self.value / other.value
        return _chain(ratio, (self, 1 / other.value), (other, -ratio / other.value))

    def decay(self) -> tuple["Estimate", "Estimate"]:
        """exp(-x) and 1 - exp(-x), each accurate however small."""
        left = (-self.value).exp()
        gone = 1 - left if self.value > TINY else self.value
        return _chain(left, (self, -left)), _chain(gone, (self, left))

    def hazard(self) -> "Estimate":
        """-ln(1 - x), accurate however small."""
        value = -(1 - self.value).ln() if self.value > TINY else self.value
        return _chain(value, (self, 1 / (1 - self.value)))

    def constant(self) -> "Estimate":
        return Estimate(self.value)

    def within(self, sample: object) -> "Estimate":
        """With only the error that comes from `sample`."""
        return Estimate(self.value, {tally: s for tally, s in self.slopes.items() if tally.sample is sample})

    def elasticity(self, tally: Tally) -> float:
        return float(self.slopes.get(tally, 0) / self.value) if self.value else 0.0

    @property
    def error(self) -> float:
        """The relative standard error."""
        return self._spread(abs(self.value)) if self.value else math.inf

    def report(self, name: str) -> dict[str, Any]:
        """The fields `name` and `name_se` of a result."""
        error = self.error
        return {name: ln(self.value), f"{name}_se": error if error < UNRESOLVED else math.inf}

    def report_probability(self, name: str, rest: "Estimate") -> dict[str, Any]:
        """The same with `name_interval`. The other outcomes have the probability `rest`.

        Next to 1 only they say how far from it the value is.
        """
        if rest.value >= SLIGHT:
            fields, interval = self.report(name), self._interval()
            return fields | {name: min(fields[name], 0.0), f"{name}_interval": interval}
        low, high = (-float(Decimal(limit).exp()) for limit in rest._interval())
        return {
            name: 0.0 - float(rest.value),
            f"{name}_se": float(rest._deviation()),
            f"{name}_interval": (ln(1 + Decimal(high)) if high < -SLIGHT else high, low),
        }

    def _interval(self) -> tuple[float, float]:
        """The logarithms of a probability's 95% limits."""
        if (error := self.error) < UNRESOLVED:
            return ln(self.value) - 2 * error, min(ln(self.value) + 2 * error, 0.0)
        bounded = any(self.slopes.values()) and not self.value
        return -math.inf, min(ln(2 * self._deviation()), 0.0) if bounded else 0.0

    def _deviation(self) -> Decimal:
        """The absolute standard error."""
        unit = max(map(abs, self.slopes.values()), default=Decimal(0))
        return unit * Decimal(self._spread(unit)) if unit else unit

    def _spread(self, unit: Decimal) -> float:
        influences: dict[object, Floats] = {}
        for tally, slope in self.slopes.items():
            part = float(max(min(slope / unit, Decimal("1e30")), Decimal("-1e30"))) * tally.shares
            influences[tally.sample] = influences[tally.sample] + part if tally.sample in influences else part
        return math.hypot(*map(_standard_error, influences.values()))


def total(estimates: Iterable[Estimate]) -> Estimate:
    return sum(estimates, start=Estimate(Decimal(0)))


def all_but(name: str, parts: Mapping[str, Estimate]) -> Estimate:
    return total(part for other, part in parts.items() if other != name)


def _chain(value: Decimal, *arguments: tuple[Estimate, Decimal]) -> Estimate:
    """The chain rule, from each argument and the derivative by it."""
    slopes: dict[Tally, Decimal] = {}
    for argument, derivative in arguments:
        for tally, slope in argument.slopes.items():
            slopes[tally] = slopes.get(tally, 0) + derivative * slope
    return Estimate(value, slopes)


def _standard_error(influence: Floats) -> float:
    """Widened as by Student's t, so that two errors still cover 95% when few replicas carry the estimate."""
    count, largest = len(influence), float(np.abs(influence).max())
    if count == 1 or not largest:
        return largest
    squares = np.square(influence / largest)
    variance = math.fsum(squares)
    # Satterthwaite's degrees of freedom are 2/noise.
    noise = math.fsum(np.square(squares / variance)) - 1 / count
    return largest * math.sqrt(variance * count / (count - 1)) * (1 + limits.STUDENT * noise / 2)
