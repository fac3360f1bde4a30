"""Each method against a plain solver, on random awkward models. FADEOUT_FULL_TESTS=1 takes 2,000 of them."""

import os
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from awkward import Plain, draw

import fadeout
from fadeout.errors import ConvergenceError, MethodError, NoMeanTime

MODELS = 2000 if os.environ.get("FADEOUT_FULL_TESTS") else 60
# The plain solver's own rounding, which is largest in the Poisson weights of its many steps.
ROUNDING = 1e-9
# The plain solver works in doubles, so it gives 0 for a probability whose logarithm is below this.
LN_UNDERFLOW = np.log(np.finfo(float).smallest_subnormal)
# A route of a risk, and the survival, are stated to be good to this unless they have an interval.
PARTS = 1e-5
# Sampled answers may miss by this many standard errors, which chance allows once in 100,000.
DEVIATIONS = 4.5
# Forward flux sampling needs every variable to mix within a few relaxation times, which these features break.
SLOW_TO_MIX = {"parity", "far leak", "refuge", "slow zone", "seeding", "switch", "exchange"}
KNOWN = {
    1528: [pytest.mark.xfail(reason="a refuge breaks the assumption that the answer states", strict=True)]
}

pytestmark = pytest.mark.filterwarnings("ignore::fadeout.FadeoutWarning")


def ln(value):
    with np.errstate(divide="ignore"):
        return np.log(value)


def off(found, right, error):
    if right == -np.inf and found < LN_UNDERFLOW:
        return False
    return found != right and not abs(found - right) <= error + ROUNDING


def faults_of_mean_time(case, model):
    if (right := Plain(case).passage()) is None:
        with pytest.raises(NoMeanTime):
            fadeout.extinction(model, method="exact")
        return []
    time, odds, timed = right
    found = fadeout.extinction(model, method="exact")
    pairs = {"time": (found.ln_mean_time, ln(time))}
    for (name, route), p, t in zip(found.routes.items(), odds, timed, strict=True):
        pairs[name] = route.ln_probability, ln(p)
        if p and route.ln_mean_time is not None:
            pairs[f"time of {name}"] = route.ln_mean_time, ln(t / p)
    return [
        (name, *pair, found.error, found.assumption)
        for name, pair in pairs.items()
        if off(*pair, found.error)
    ]


def faults_of_risk(case, model):
    routes, alive = Plain(case).risk(case.until)
    found = fadeout.risk(model, until=case.until, method="exact")
    rows = {"total": (found.ln_probability, ln(routes.sum()), found.error)}
    parts = [
        (name, route.ln_probability, route.ln_probability_interval) for name, route in found.routes.items()
    ]
    parts.append(("survival", found.ln_survival, found.ln_survival_interval))
    for (name, value, interval), right in zip(parts, ln(np.append(routes, alive)), strict=True):
        rows[name] = (np.clip(right, *interval), right, 0.0) if interval else (value, right, PARTS)
    return [(name, *row, found.assumption) for name, row in rows.items() if off(*row)]


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.long] * (s >= 12) + KNOWN.get(s, [])) for s in range(MODELS)]
)
def test_exact_answers_are_within_their_stated_error(seed):
    case = draw(seed)
    assert not faults_of_mean_time(case, case.model()), case
    assert not faults_of_risk(case, case.model()), case


def test_the_comparison_notices_a_rate_that_is_off_by_one_part_in_ten_thousand():
    case = draw(1)
    (change, rate), *others = case.reactions
    wrong = replace(case, reactions=[(change, f"1.0001*{rate}"), *others]).model()
    assert faults_of_mean_time(case, wrong)
    assert faults_of_risk(case, wrong)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(MODELS // 5))
def test_sampled_and_asymptotic_answers_are_within_their_stated_error(seed):
    """Each method may refuse, but plain runs are put only to the questions that they can afford."""
    case = draw(seed)
    plain, model = Plain(case), case.model()
    time, risk = (plain.passage() or [np.inf])[0], plain.risk(case.until)[0].sum()
    splitting = ["ffs"] * SLOW_TO_MIX.isdisjoint(case.features)
    for method in [*splitting, "wkb", *["ssa"] * bool(time < 1e4)]:
        with suppress(MethodError, ConvergenceError):
            found = fadeout.extinction(model, method=method, rel_error=0.1, seed=seed)
            if found.ln_mean_time_se is not None:
                assert not off(found.ln_mean_time, ln(time), DEVIATIONS * found.ln_mean_time_se), (
                    method,
                    case,
                )
    for method in [*splitting, *["ssa"] * bool(risk > 1e-4)]:
        with suppress(MethodError, ConvergenceError):
            found = fadeout.risk(model, until=case.until, method=method, rel_error=0.1, seed=seed)
            assert not off(found.ln_probability, ln(risk), DEVIATIONS * found.ln_probability_se), (
                method,
                case,
            )
