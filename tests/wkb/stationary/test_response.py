"""The logarithmic susceptibility, against references, closed forms and the solver's own barrier."""

from dataclasses import replace

import numpy as np
import pytest

from fadeout.errors import InputError, MethodError
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.methods.wkb.stationary.response import susceptibility
from fadeout.model.expressions.parser import parse
from fadeout.model.expressions.tree import call
from fadeout.papers.dykman2008 import formulas


def response(model, reaction=0, change="-1"):
    (route,) = instantons(model).routes.values()
    return susceptibility(model, route.legs[0], reaction=reaction, change=change)


@pytest.mark.parametrize(("r0", "integral"), [(1.1, -0.16649), (2, -0.73849), (3, -0.98147)])
def test_the_integral_matches_the_reference(shipped, r0, integral):
    chi = response(shipped("sis_turnover", R0=r0, mu=0.5))
    assert chi.integral == pytest.approx(integral, abs=2e-5)
    assert chi.error < 1e-3


@pytest.mark.parametrize(
    ("name", "reaction", "change"), [("sir_turnover", 3, "I"), ("allee", 1, "A^2"), ("closed_sis", 1, "I")]
)
def test_a_constant_perturbation_shifts_the_action_by_the_integral(shipped, name, reaction, change):
    model = shipped(name)

    def action(xi):
        density = change.replace(change[0], f"({change[0]}/N)")
        reactions = list(model.reactions)
        rate = call("+", reactions[reaction].rate, parse(f"{xi}*N*{density}"))
        reactions[reaction] = replace(reactions[reaction], rate=rate)
        return instantons(replace(model, reactions=tuple(reactions)), rtol=1e-8).action

    slope = (action(2e-3) - action(-2e-3)) / 4e-3
    assert response(model, reaction, change).integral == pytest.approx(slope, rel=2e-4)


@pytest.mark.parametrize(("sigma", "change"), [(0.5, 0.0215468), (3, 0.927726), (15, 73.1107)])
def test_poisson_pulses_near_the_bifurcation(shipped, sigma, change):
    assert formulas.fluctuation_change(sigma) == pytest.approx(change, rel=3e-6)
    r0, mu = 1.002, 0.5
    dose = formulas.dose(sigma, r0, mu)
    factor = response(shipped("sis_turnover", R0=r0, mu=mu)).poisson_factor(dose=dose, frequency=3)
    assert factor.ln_fluctuation * (r0 - 1) / 3 == pytest.approx(change, rel=0.01)
    assert factor.ln_average == pytest.approx(-3 * dose * formulas.susceptibility_integral(r0, mu), rel=0.005)


def test_what_has_no_linear_response_is_refused(shipped):
    with pytest.raises(MethodError, match="does not vanish at extinction"):
        response(shipped("sis_turnover"), reaction=2, change="1")
    with pytest.raises(InputError, match="unknown name 'i'; did you mean 'I'"):
        response(shipped("sis_turnover"), change="i")
    with pytest.raises(InputError, match="between 0 and 4"):
        response(shipped("sis_turnover"), reaction=5)
    with pytest.raises(InputError, match="must be finite"):
        response(shipped("sis_turnover")).poisson_factor(dose=np.nan, frequency=1)
