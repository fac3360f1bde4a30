"""The config section `dykman2008`, and the grids that follow from it."""

import math
from typing import Annotated

from pydantic import Field, ValidationInfo, field_validator

from fadeout.io.numbers import Number, Whole
from fadeout.workflow.grid import (
    AxisOf,
    Count,
    Counts,
    Fraction,
    Fractions,
    Grid,
    Positive,
    Section,
    listed,
    product,
)

SYMBOLS = {
    "R0": "Reproduction number",
    "mu": "The paper's mu', the share of turnover in the removal of the infected",
    "N": "Mean population size",
    "sigma_max": "Largest scaled pulse intensity",
    "points": "Values of sigma",
    "nu": "Mean frequency of the pulses",
    "dose": "Susceptibles that one pulse removes: N times the pulse area",
}

Endemic = Annotated[Number, Field(gt=1)]
MODEL = "sis_turnover"


class Barriers(Section):
    mu: Fractions
    R0: AxisOf[Endemic]
    shards: Count

    def grid(self) -> Grid:
        points = product(model=MODEL, mu=self.mu, R0=sorted(self.R0))
        return Grid([point | {"series": f"mu={point['mu']}"} for point in points], SYMBOLS, self.shards)


class Sizes(Section):
    mu: Fraction
    R0: Endemic
    N: Annotated[Counts, Field(min_length=2)]

    def grid(self) -> Grid:
        return Grid(product(model=MODEL, **self.model_dump()), SYMBOLS)


class Pulses(Section):
    mu: Fraction
    R0: Endemic
    sigma_max: Annotated[Positive, Field(le=1000)]
    points: Annotated[Whole, Field(ge=2)]

    def grid(self) -> Grid:
        return Grid(product(model=MODEL, **self.model_dump()), SYMBOLS)

    def path(self) -> Grid:
        return Grid(product(model=MODEL, mu=self.mu, R0=self.R0), SYMBOLS)


def _below_births(doses: list[int], info: ValidationInfo) -> list[int]:
    values = info.data
    if {"mu", "N", "nu"} <= values.keys() and (
        values["nu"] * max(doses) >= values["mu"] * min(listed(values["N"]))
    ):
        raise ValueError("nu*dose must stay below mu*N: vaccination cannot take more than the births")
    return doses


class Vaccination(Section):
    mu: Fraction
    R0: Endemic
    N: Count
    nu: Positive
    dose: Counts
    shards: Count

    _below_births = field_validator("dose")(_below_births)

    def grid(self) -> Grid:
        return self._doses(self.N, self.dose)

    def small(self) -> Grid:
        """A second size, to extrapolate in 1/N: half way down to where vaccination takes all the births."""
        least = self.nu * max(self.dose) / self.mu
        return self._doses(math.ceil((self.N + least) / 2), [min(self.dose), max(self.dose)])

    def _doses(self, size: int, doses: list[int]) -> Grid:
        """A dose of 0 is the reference that the others are compared with."""
        points = product(model=MODEL, mu=self.mu, R0=self.R0, N=size, nu=self.nu, dose=sorted({0, *doses}))
        return Grid(points, SYMBOLS, self.shards, lambda point: 5 + point["dose"])

    def at(self, dose: int) -> Grid:
        return Grid(product(model=MODEL, mu=self.mu, R0=self.R0, N=self.N, nu=self.nu, dose=dose), SYMBOLS)


class Prefactor(Section):
    mu: Fraction
    R0: Endemic
    N: Counts
    nu: Positive
    dose: Counts

    _below_births = field_validator("dose")(_below_births)

    def grid(self) -> Grid:
        """A dose of 0 is the model without vaccination."""
        doses = [0, *sorted(self.dose)]
        points = product(model=MODEL, mu=self.mu, R0=self.R0, nu=self.nu, dose=doses, N=sorted(self.N))
        return Grid([point | {"series": f"dose={point['dose']}"} for point in points], SYMBOLS)


class Dykman2008(Section):
    barriers: Barriers
    sizes: Sizes
    pulses: Pulses
    vaccination: Vaccination
    prefactor: Prefactor
