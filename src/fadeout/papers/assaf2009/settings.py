"""The config section `assaf2009`, and the grids that follow from it."""

from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from fadeout.io.numbers import Number, Whole
from fadeout.papers.assaf2009.formulas import action
from fadeout.workflow.grid import (
    AxisOf,
    Count,
    Counts,
    Grid,
    Positive,
    Positives,
    Section,
    Values,
    listed,
    product,
    tidy,
)

SYMBOLS = {
    "case": "The config entry that the point comes from",
    "N": "Scale of the population size",
    "B": "Birth rate per head, in units of the death rate at low density",
    "dB": "Greatest drop of the birth rate",
    "B2": "B after the catastrophe",
    "T": "Duration of the catastrophe; for a Gaussian one, its half-width at 1/e",
    "tc": "Time at which a step begins, or a Gaussian catastrophe is deepest",
    "wait": "Relaxation times, 1/(B - 1), from the end of a step until ln_rise_early is read",
    "until": "Last time of the calculation",
    "points": "Times on each curve",
}

# The relaxation times, 1/(B - 1), after which the population has forgotten a disturbance.
RECOVERY = 25
# A Gaussian catastrophe peaks at least this many T after the start, where it is under 2% of its depth.
# The paper's own longest one has just this lead.
LEAD = 2
# N, 2N and 4N, whose results combine into the limit of large N.
SIZES = 1, 2, 4
# S0 at the first of them where the size is ours: that of the paper's own tests, whatever B is.
BARRIER = 30

Growing = Annotated[Number, Field(gt=1)]
Points = Annotated[Whole, Field(ge=10, le=10_000)]
# After a longer step the action is too small to resolve.
Duration = Annotated[Number, Field(gt=0, le=12)]


def _point(case: str, model: str, **values: Any) -> Values:
    """A point with the parameters of all the models; those that its own lacks take their implied values."""
    B = values["B"]
    point = {"N": 0, "B": B, "dB": 0.0, "B2": B, "T": 0.0, "tc": 0.0}
    if model in ("verhulst_step", "verhulst_shift"):
        point |= {"dB": B, "tc": tidy(RECOVERY / (B - 1))}
    point |= values
    if "until" not in point:
        point["until"] = tidy(point["tc"] + 5 * point["T"] + (RECOVERY + point["T"]) / (point["B2"] - 1))
    return {"model": model, "case": case, **point}


def _grid(points: list[Values], *without: str, shards: int = 1) -> Grid:
    return Grid([{k: v for k, v in point.items() if k not in without} for point in points], SYMBOLS, shards)


class Population(Section):
    """Checks, for every section, that there is a population to lose and a birth rate to lower."""

    B: Growing

    @field_validator("N", check_fields=False)
    @classmethod
    def _alive(cls, size: Any, info: ValidationInfo) -> Any:
        least = min(listed(size))
        if "B" in info.data and (count := least * (1 - 1 / info.data["B"])) < 1:
            raise ValueError(f"the steady population N(1 - 1/B) is {count:.2g}; it must be at least 1")
        return size

    @field_validator("dB", check_fields=False)
    @classmethod
    def _positive_rate(cls, drop: float, info: ValidationInfo) -> float:
        if drop > info.data.get("B", drop):
            raise ValueError(f"the birth rate would turn negative: {drop:g} exceeds B = {info.data['B']:g}")
        return drop

    def expand(self, case: str, model: str, **more: Any) -> list[Values]:
        """Every combination of the section's parameters, with `more` on top."""
        values = {name: value for name, value in self.model_dump().items() if name in SYMBOLS}
        return [_point(case, model, **point) for point in product(**values | more)]


class Plane(Population):
    N: Count


class Sketch(Plane):
    dB: Positive
    T: Positive
    tc: Positive
    until: Positive
    points: Points


class Lifetime(Plane):
    until: Positive
    points: Points


class Gaussian(Plane):
    dB: Positive
    tc: Positive
    T: Positives
    shown: Positives
    shards: Count

    @field_validator("dB")
    @classmethod
    def _bounded(cls, drop: float, info: ValidationInfo) -> float:
        if "B" in info.data and tidy(info.data["B"] - drop) <= 1:
            raise ValueError(
                f"the lower bound of Fig. 3 needs dB < B - 1 = {info.data['B'] - 1:g}, not {drop:g}"
            )
        return drop

    def catastrophes(self, case: str, widths: list[float], **more: Any) -> list[Values]:
        return [
            point
            for T in widths
            for point in self.expand(case, "verhulst_gaussian", T=T, tc=max(self.tc, LEAD * T), **more)
        ]


class Soluble(Plane):
    T: Duration
    B2: AxisOf[Growing]

    @field_validator("B2")
    @classmethod
    def _either_side(cls, later: list[float], info: ValidationInfo) -> list[float]:
        if "B" in info.data and (len(later) != 2 or not later[0] < info.data["B"] < later[1]):
            raise ValueError(
                f"needs two values, the first below B = {info.data['B']:g} and the second above it"
            )
        return later


class Step(Population):
    N: Counts
    tc: Positive
    T: AxisOf[Duration]
    brief: AxisOf[Duration]
    shown: Duration
    wait: Positive
    points: Points
    shards: Count


class Limit(Plane):
    T: AxisOf[Duration]


class Seasons(Plane):
    dB: Positive
    year: Positives
    exact: Positives
    weak: Positive
    weak_year: Positives

    @field_validator("dB", "weak")
    @classmethod
    def _viable(cls, swing: float, info: ValidationInfo) -> float:
        if "B" in info.data and tidy(info.data["B"] - swing) <= 1:
            raise ValueError(f"the worst season needs it below B - 1 = {info.data['B'] - 1:g}, not {swing:g}")
        return swing

    def forced(self, **cases: tuple[float, list[float]]) -> Grid:
        """Each case is a swing of the birth rate, and its periods."""
        common = {"model": "verhulst_seasonal", "N": self.N, "B": self.B}
        points = [
            common | {"case": case, "dB": swing, "year": year}
            for case, (swing, years) in cases.items()
            for year in years
        ]
        return Grid(points, SYMBOLS | {"dB": "Swing of the birth rate", "year": "Its period"})

    def limits(self) -> Grid:
        """The worst season is an equivalent model, as in `Assaf2009.constant`."""
        rates = {"averaged": self.B, "worst": tidy(self.B - self.dB)}
        return _grid(
            [
                {"model": "verhulst", "case": k, "N": tidy(self.N * b / self.B), "B": b}
                for k, b in rates.items()
            ]
        )


class Assaf2009(Section):
    sketch: Sketch
    plane: Plane
    gaussian: Gaussian
    soluble: Soluble
    lifetime: Lifetime
    step: Step
    limit: Limit
    seasons: Seasons

    def constant(self) -> Grid:
        """Lowering births alone to B' gives the model with B' in both rates and the size N B'/B."""
        N, B, lowered = self.gaussian.N, self.gaussian.B, tidy(self.gaussian.B - self.gaussian.dB)
        cases = {name: (s.N, s.B) for name in ("plane", "lifetime", "limit") for s in [getattr(self, name)]}
        cases |= {"upper": (N, B), "lower": (tidy(N * lowered / B), lowered), "literal": (N, lowered)}
        points = [
            {"model": "verhulst", "case": name, "N": float(n), "B": b} for name, (n, b) in cases.items()
        ]
        return _grid(points)

    def histories(self) -> Grid:
        step = self.step
        points = self.sketch.expand("sketch", "verhulst_gaussian") + self.lifetime.expand(
            "lifetime", "verhulst"
        )
        points += step.expand("step", "verhulst_step", T=step.shown, until=tidy(2 * step.tc))
        return _grid(points, "B2", "wait")

    def responses(self) -> Grid:
        soluble = self.soluble
        points = soluble.expand("soluble", "verhulst_step", B2=soluble.B)
        return _grid(points + soluble.expand("shift", "verhulst_shift"))

    def paths(self) -> Grid:
        points = self.gaussian.catastrophes("gaussian", self.gaussian.shown)
        return _grid(points + self.responses().points)

    def gaussian_risks(self) -> Grid:
        """Fig. 3's catastrophe of largest action is repeated at larger sizes, for the limit of ln(dP0)/N."""
        gaussian = self.gaussian
        sizes = gaussian.catastrophes("sizes", [min(gaussian.shown)], N=[k * gaussian.N for k in SIZES])
        return _grid(gaussian.catastrophes("gaussian", gaussian.T) + sizes, "B2", shards=gaussian.shards)

    def shift_risks(self) -> Grid:
        size = round(BARRIER / action(1, self.soluble.B))
        return _grid(self.soluble.expand("shift", "verhulst_shift", N=[k * size for k in SIZES]))

    def step_risks(self) -> Grid:
        points = self.step.expand("step", "verhulst_step", T=sorted({*self.step.brief, *self.step.T}))
        points = [point | {"series": f"N={point['N']}"} for point in points]
        return _grid(points, "dB", "B2", "points", shards=self.step.shards)

    def step_limit(self) -> Grid:
        """The longest step is repeated twice as far from the bifurcation, to extrapolate to B = 1."""
        limit = self.limit
        farther = limit.expand("limit", "verhulst_step", B=tidy(2 * limit.B - 1), T=max(limit.T))
        return _grid(limit.expand("limit", "verhulst_step") + farther, "dB", "B2")
