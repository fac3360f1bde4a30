"""Numbers made from sums over independent replicas, and their standard errors by the delta method.

Let f depend on sums X_k = sum_i x_ki over the replicas i, in such a way that it does not change if every
replica is doubled. To first order its error is the sum of the independent influences
sum_k (df/dX_k) x_ki, so its variance is the sum of their squares. That holds every correlation between the
sums. `Sampled` carries the derivatives through ordinary arithmetic, in decimal numbers that hold e^-4000.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from fadeout.methods.sampling import limits
from fadeout.methods.sampling.portable import ln
from fadeout.model import Floats
from fadeout.passage.distribution import Estimate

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
class Sampled:
    """A value, and its derivative by the logarithm of each tally that it depends on."""

    value: Decimal
    slopes: Mapping[Tally, Decimal] = field(default_factory=dict)

    @classmethod
    def of(cls, tally: Tally) -> "Sampled":
        return cls(tally.total, {tally: tally.total})

    @classmethod
    def at_most(cls, bound: Decimal | float) -> "Sampled":
        """What was not seen at all: zero, with two standard errors reaching `bound`."""
        return cls(Decimal(0), {Tally(object(), Decimal(1), np.ones(1)): Decimal(bound) / 2})

    def __add__(self, other: "Sampled") -> "Sampled":
        return _chain(self.value + other.value, (self, Decimal(1)), (other, Decimal(1)))

    def __sub__(self, other: "Sampled") -> "Sampled":
        return _chain(self.value - other.value, (self, Decimal(1)), (other, Decimal(-1)))

    def __mul__(self, other: "Sampled") -> "Sampled":
        return _chain(self.value * other.value, (self, other.value), (other, self.value))

    def __truediv__(self, other: "Sampled") -> "Sampled":
        ratio = self.value / other.value
        return _chain(ratio, (self, 1 / other.value), (other, -ratio / other.value))

    def decay(self) -> tuple["Sampled", "Sampled"]:
        """exp(-x) and 1 - exp(-x), each accurate however small."""
        left = (-self.value).exp()
        gone = 1 - left if self.value > TINY else self.value
        return _chain(left, (self, -left)), _chain(gone, (self, left))

    def hazard(self) -> "Sampled":
        """-ln(1 - x), accurate however small."""
        value = -(1 - self.value).ln() if self.value > TINY else self.value
        return _chain(value, (self, 1 / (1 - self.value)))

    def constant(self) -> "Sampled":
        return Sampled(self.value)

    def within(self, sample: object) -> "Sampled":
        """With only the error that comes from `sample`."""
        return Sampled(self.value, {tally: s for tally, s in self.slopes.items() if tally.sample is sample})

    def elasticity(self, tally: Tally) -> float:
        return float(self.slopes.get(tally, 0) / self.value) if self.value else 0.0

    @property
    def error(self) -> float:
        """The relative standard error."""
        return self._spread(abs(self.value)) if self.value else math.inf

    def report(self) -> Estimate:
        error = self.error
        return Estimate(ln(self.value), error if error < UNRESOLVED else math.inf)

    def report_probability(self, rest: "Sampled") -> Estimate:
        """With an interval. The other outcomes have the probability `rest`.

        Next to 1 only they say how far from it the value is.
        """
        if rest.value >= SLIGHT:
            return Estimate(min(ln(self.value), 0.0), self.report().error, interval=self._interval())
        low, high = (-float(Decimal(limit).exp()) for limit in rest._interval())
        interval = ln(1 + Decimal(high)) if high < -SLIGHT else high, low
        return Estimate(0.0 - float(rest.value), float(rest._deviation()), interval=interval)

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


def total(estimates: Iterable[Sampled]) -> Sampled:
    return sum(estimates, start=Sampled(Decimal(0)))


def all_but(name: str, parts: Mapping[str, Sampled]) -> Sampled:
    return total(part for other, part in parts.items() if other != name)


def _chain(value: Decimal, *arguments: tuple[Sampled, Decimal]) -> Sampled:
    """The chain rule, from each argument and the derivative by it."""
    slopes: dict[Tally, Decimal] = {}
    for argument, derivative in arguments:
        for tally, slope in argument.slopes.items():
            slopes[tally] = slopes.get(tally, 0) + derivative * slope
    return Sampled(value, slopes)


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
