"""The config section `gottesman2012`, and the grids that follow from it."""

from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from fadeout.papers.gottesman2012.formulas import gamma_star
from fadeout.workflow.grid import (
    Count,
    Counts,
    Fraction,
    Fractions,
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
    "a": "Birth rate of the prey, in units of the predators' death rate",
    "b": "Death rate of the prey",
    "d": "Rate of F -> 2F; used only by the model that has that reaction",
    "Gamma": "Inverse predation rate",
    "delta": "Distance to the bifurcation, 1 - Gamma/Gamma*",
    "N": "Scale of the population sizes",
    "case": "The config entry that the point comes from",
    "orbits": "Mean-field trajectories round a node; a focus gets half as many",
    "among": "The run shown is the shortest of this many that take its route",
    "method": "exact, ffs or ssa",
    "rel_error": "Relative standard error that sampling aims at",
    "times": "Times on each curve",
    "paths": "Simulated paths for each route",
    "window": "Length of each path before its extinction",
    "bins": "Histogram cells along each axis",
}


class Prey(Section):
    """Checks, for every section, that the prey can grow and that the predators can live on them."""

    b: Positive

    @field_validator("a", "slight_a", check_fields=False)
    @classmethod
    def _prey_grow(cls, a: Any, info: ValidationInfo) -> Any:
        if "b" in info.data and min(listed(a)) <= info.data["b"]:
            raise ValueError(
                f"the prey must grow: a = {min(listed(a)):g} has to exceed b = {info.data['b']:g}"
            )
        return a

    @field_validator("Gamma", check_fields=False)
    @classmethod
    def _coexist(cls, gamma: Any, info: ValidationInfo) -> Any:
        if {"a", "b"} <= info.data.keys():
            star, largest = gamma_star(info.data["a"], info.data["b"]), max(listed(gamma))
            if largest >= tidy(star):
                raise ValueError(f"coexistence needs Gamma < Gamma* = 2(a - b) = {star:g}, not {largest:g}")
        return gamma

    def points(self, *names: str, **more: Any) -> list[Values]:
        """Every combination of the named fields, or of all of them, and of `more`."""
        values = self.model_dump()
        names = names or tuple(sorted(values, key=list(SYMBOLS).index))
        return product(**{"model": "predator_prey"} | {name: values[name] for name in names} | more)

    def grid(self, *names: str, **more: Any) -> Grid:
        return Grid(self.points(*names, **more), SYMBOLS)


class Case(Prey):
    a: Positive
    Gamma: Positive


class Sized(Case):
    N: Count


class Runs(Sized):
    among: Count


class Portraits(Prey):
    a: Positive
    Gamma: Positives
    orbits: Count


class Instantons(Section):
    node: Case
    focus: Case
    merging: Case

    def grid(self) -> Grid:
        return Grid([point for name, case in self for point in case.points(case=name)], SYMBOLS)


def _series(name: str, points: list[Values], star: float) -> list[Values]:
    return [point | {"Gamma": tidy(star * (1 - point["delta"])), "series": name} for point in points]


class Actions(Prey):
    a: Positives
    delta: Fractions
    shards: Count

    def sweeps(self) -> Grid:
        points = []
        for a in self.a:
            series = self.points("b", a=a, delta=sorted(self.delta))
            points += _series(f"a={a}", series, gamma_star(a, self.b))
        return Grid(points, SYMBOLS, self.shards)


class Routes(Prey):
    a: Positives
    delta: Fractions
    N: Annotated[Counts, Field(min_length=2)]

    def sizes(self) -> Grid:
        points = self.points("a", "b", "delta", "N")
        return Grid(
            [p | {"Gamma": tidy(gamma_star(p["a"], self.b) * (1 - p["delta"]))} for p in points], SYMBOLS
        )


class SlowMode(Prey):
    a: Positive
    delta: Fraction

    def path(self) -> Grid:
        return Grid(_series("slow", self.points(), gamma_star(self.a, self.b)), SYMBOLS)


class Modified(Prey):
    """The two modified models of Sec. III C 5, beside the original one."""

    a: Positive
    d: Fraction
    delta: Fractions
    shards: Count

    def beside(self, name: str, original_a: float) -> Grid:
        """Gamma* is where the predators stop growing on an undisturbed prey population."""
        star = gamma_star(self.a, self.b)
        points = []
        for case, model, a, limit in (
            ("breeding", "predator_prey_breeding", self.a, star / (1 - self.d)),
            ("twins", "predator_prey_twins", self.a, 2 * star),
            (name, "predator_prey", original_a, gamma_star(original_a, self.b)),
        ):
            series = self.points("b", "d", model=model, case=case, a=a, delta=sorted(self.delta))
            points += _series(case, series, limit)
        return Grid(points, SYMBOLS, self.shards)


class Variants(Modified):
    slight_a: Positive

    def sweeps(self) -> Grid:
        return self.beside("slight", self.slight_a)


class Proximity(Modified):
    def sweeps(self) -> Grid:
        return self.beside("original", self.a)


class PreyAlone(Prey):
    a: Positive
    N: Counts


class RateCase(Case):
    exact: Counts
    ffs: Counts
    ssa: Counts


class Rates(Section):
    cases: Annotated[list[RateCase], Field(min_length=1, max_length=3)]
    rel_error: Fraction
    shards: Count

    def grid(self, method: str) -> Grid:
        more: Values = {} if method == "exact" else {"rel_error": self.rel_error}
        points = [
            point
            for case in self.cases
            for point in case.points("a", "b", "Gamma", N=getattr(case, method), method=method, **more)
        ]
        return Grid(points, SYMBOLS, self.shards, lambda point: (point["N"] * point["a"]) ** 3)

    def wkb(self) -> Grid:
        return Grid([point for case in self.cases for point in case.points("a", "b", "Gamma")], SYMBOLS)


class Prefactor(Case):
    N: Counts

    def sizes(self) -> Grid:
        return self.grid("a", "b", "Gamma", N=sorted(self.N), series="sizes")


class ThreeStates(Sized):
    times: Count


class Density(Sized):
    paths: Count
    window: Positive
    bins: Count


class Gottesman2012(Section):
    portraits: Portraits
    runs: Runs
    instantons: Instantons
    actions: Actions
    routes: Routes
    slow_mode: SlowMode
    variants: Variants
    proximity: Proximity
    prey_alone: PreyAlone
    rates: Rates
    prefactor: Prefactor
    three_states: ThreeStates
    bottlenecks: Sized
    density: Density
