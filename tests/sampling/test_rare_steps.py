"""Answers that hinge on one rare step, a slow state or a short deadline are right, or refused."""

import math

import pytest
from solvers import (
    direct_extinction,
    exact_risk,
    first_passage,
    forward_flux,
    split_risk,
)

from fadeout import Model, survival
from fadeout.errors import MethodError
from fadeout.methods.sampling.unseen import hidden_time

OPTIONS = {"rel_error": 0.15, "seed": 1}


def rescue(**routes):
    reactions = [("W -> 0", "W"), ("W -> M", "1e-8*W"), ("M -> 2 M", "3*M"), ("M -> 0", "M + M*M/30")]
    return Model.build(
        species={"W": 20, "M": 0}, reactions=reactions, extinction={"gone": ["W", "M"]} | routes
    )


def catastrophe(size=100):
    reactions = [
        ("A -> 2 A", "2*A"),
        ("A -> 0", f"A + A*A/{size} + 5*A*C"),
        ("0 -> C", "1e-7*(1 - C)"),
        ("C -> 0", "0.5*C"),
    ]
    return Model.build(species={"A": size, "C": 0}, reactions=reactions, extinction={"gone": ["A"]})


def sis(start, r0=1.5, **routes):
    reactions = [("I -> 2 I", f"{r0}*I*(100 - I)/100"), ("I -> 0", "I")]
    return Model.build(species={"I": start}, reactions=reactions, extinction=routes or None)


@pytest.mark.parametrize("model", [rescue(), rescue(mutant="M >= 10"), catastrophe()])
@pytest.mark.long
def test_a_rare_reaction_that_matters_is_refused(model):
    with pytest.raises(MethodError, match="single rare step"):
        forward_flux(model, **OPTIONS)
    with pytest.raises(MethodError, match="single rare step"):
        split_risk(model, until=30, **OPTIONS)


def test_a_rare_reaction_that_does_not_matter_is_not():
    result = forward_flux(model := catastrophe(25), **OPTIONS)
    assert abs(result.ln_mean_time - first_passage(model).ln_mean_time) < 4 * result.ln_mean_time_se


def test_no_arrival_is_no_bound():
    with pytest.raises(MethodError, match="live too long"):
        direct_extinction(rescue(), **OPTIONS)


def lingering(size, last_death):
    reactions = [("A -> 2 A", "2*A*(A - 1)"), ("A -> 0", f"{last_death}*A + A*(A - 1)*(1 + A/{size})")]
    return Model.build(species={"A": size}, reactions=reactions)


def test_a_last_survivor_that_lingers_is_refused():
    with pytest.raises(MethodError, match="held up"):
        forward_flux(lingering(30, 1e-6), **OPTIONS)


def test_unless_runs_are_short_enough_to_follow_to_their_end():
    result = forward_flux(model := lingering(20, 0.3), rel_error=0.02, seed=1)
    assert abs(result.ln_mean_time - first_passage(model).ln_mean_time) < 4 * result.ln_mean_time_se


@pytest.mark.parametrize("entry", [("2 A -> P", "1e-5*A*(A - 1)"), ("A -> P", "1e-5*A*step(t - 0.1)")])
def test_a_spore_that_the_start_cannot_make_at_once_is_allowed_for(entry):
    reactions = [("A -> 2 A", "A/2"), ("A -> 0", "A"), entry, ("P -> 0", "1e-8*P")]
    model = Model.build(species={"A": 1, "P": 0}, reactions=reactions, extinction={"gone": ["A", "P"]})
    assert hidden_time(model, seed=1, budget=1e7) > 1e8 / 2


@pytest.mark.parametrize(("model", "until"), [(sis(33), 1), (sis(2, high="I >= 60"), 60)])
def test_short_deadlines_and_runs_that_come_to_rest(model, until):
    result, exact = split_risk(model, until=until, **OPTIONS), exact_risk(model, until=until)
    assert abs(result.ln_probability - exact.ln_probability) < 4 * result.ln_probability_se


def test_a_deadline_that_takes_a_burst_of_events_is_refused():
    with pytest.raises(MethodError, match="too soon"):
        split_risk(sis(10), until=0.2, **OPTIONS)


@pytest.mark.parametrize("method", ["ssa", "ffs"])
def test_nothing_has_ended_at_the_start(method):
    assert not survival(sis(2), until=0, points=3, method=method).ln_survival.any()


@pytest.mark.long
def test_survival_is_one_less_a_risk_that_is_below_rounding(shipped):
    risk = split_risk(shipped("sis", N=250), until=5, rel_error=0.2, seed=0)
    assert risk.ln_probability < -40
    assert risk.ln_survival == pytest.approx(-math.exp(risk.ln_probability), rel=1e-9, abs=0)
    assert risk.ln_survival_interval[0] < risk.ln_survival < risk.ln_survival_interval[1]
