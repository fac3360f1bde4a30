"""The linear response of the barrier to a weak, time-dependent change of one rate.

Adding xi(t) dw(x) to a rate changes the action by the integral of xi chi dt along the unperturbed orbit, with

    chi(t) = -dw(x) (exp(p . change) - 1)

(Dykman, Schwartz and Landsman, Phys. Rev. Lett. 101, 078101, 2008, Eqs. 11 to 15).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from fadeout.errors import InputError, MethodError
from fadeout.io.mistakes import suggest
from fadeout.methods.wkb.stationary.results import Instanton
from fadeout.model import Floats, Model
from fadeout.model.expressions.parser import parse
from fadeout.model.expressions.tree import names


@dataclass(frozen=True, kw_only=True)
class PoissonFactor:
    """Pulses multiply the extinction rate by exp(ln_average + ln_fluctuation): A_av and A_fl of Eq. 15.

    `error` estimates the absolute error of that sum. Eq. 15 holds while the sum is small against the
    barrier, size times action.
    """

    ln_average: float
    ln_fluctuation: float
    error: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Susceptibility:
    """The logarithmic susceptibility chi: a perturbation xi(t) adds the integral of xi*chi to the action.

    `values` is chi at each `time` of the instanton, and `error` that of its `integral` over all time.
    """

    time: Floats
    values: Floats
    integral: float
    error: float

    def poisson_factor(self, *, dose: float, frequency: float) -> PoissonFactor:
        """The effect of short pulses at random times. `dose` is the size times the area of one pulse."""
        if not (math.isfinite(dose) and 0 <= frequency < math.inf):
            raise InputError(
                f"dose={dose:g}, frequency={frequency:g}: both must be finite, and frequency not negative"
            )
        kappa = dose * self.values
        if -kappa.min() > 700:
            raise MethodError(f"dose: {dose:g} makes even ln A_fl overflow, far outside the range of Eq. 15")
        excess, error = _integral(self.time, np.expm1(-kappa) + kappa)
        return PoissonFactor(
            ln_average=-frequency * dose * self.integral,
            ln_fluctuation=frequency * excess,
            error=frequency * (error + abs(dose) * self.error),
        )


def susceptibility(model: Model, instanton: Instanton, *, reaction: int, change: str = "1") -> Susceptibility:
    """The response of `instanton` when xi(t)*`change` is added to a reaction's rate per unit of size.

    `reaction` counts from 0. In `change`, a species' name stands for its density: vaccination that lowers
    a constant birth rate is `"-1"`, and culling of a species `I` is `"I"` on the reaction `I -> 0`.
    """
    if reaction not in range(len(model.reactions)):
        raise InputError(
            f"{model.source}: reaction: {reaction} is not between 0 and {len(model.reactions) - 1}"
        )
    expression, known = parse(change), [*model.species, *model.parameters]
    if unknown := sorted(names(expression).difference(known)):
        raise InputError(f"{model.source}: change: unknown name '{unknown[0]}'{suggest(unknown[0], known)}")

    def chi(density: Floats, momentum: Floats) -> Floats:
        return -model.evaluate([expression], density)[..., 0] * np.expm1(momentum @ model.changes[reaction])

    values = chi(instanton.density, instanton.momentum)
    if not abs(chi(instanton.end.density, instanton.end.momentum)) <= 1e-9 * np.abs(values).max():
        raise MethodError(
            f"{model.source}: reaction {reaction + 1}: the change '{change}' does not vanish at extinction, "
            "so its effect is not linear"
        )
    integral, error = _integral(instanton.time, values)
    return Susceptibility(time=instanton.time, values=values, integral=integral, error=error)


def _integral(time: Floats, values: Floats) -> tuple[float, float]:
    """The integral over all time of a function that dies out exponentially beyond the mesh, and its error."""
    fine, coarse = (float(make_interp_spline(time, values, k).integrate(time[0], time[-1])) for k in (5, 3))
    tails = []
    for end, inner in (0, 1), (-1, -2):
        ratio = values[inner] / values[end] if values[end] else 1.0
        span = abs(time[end] - time[inner])
        tails.append(values[end] * span / math.log(ratio) if ratio > 1.01 else 0.0)
    # Round a focus the tail is not a plain exponential, so all of it counts as error.
    return fine + sum(tails), abs(fine - coarse) + float(np.abs(tails).sum())
