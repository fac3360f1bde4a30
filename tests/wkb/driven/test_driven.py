import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from solvers import exact_risk

from fadeout.errors import ConvergenceError, InputError, MethodError
from fadeout.methods.wkb.driven import window
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.methods.wkb.driven.mean_path import MeanPath
from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.methods.wkb.stationary.barrier import instantons

FADEOUT = {"end": ["I"]}
DIP = "(1 - 0.6*exp(-((t - 6)/1.5)^2))"


def logistic(birth, start="N"):
    return {"A": start}, f"A -> 2 A: 2*{birth}*A", "A -> 0: A + A^2/N"


def turnover(factor):
    reactions = ["0 -> S: 0.2*N", "S -> 0: 0.2*S", f"S + I -> 2 I: 3*{factor}*S*I/N", "I -> 0: I"]
    return {"S": "N/3", "I": "2*N/15"}, *reactions


@pytest.mark.parametrize(
    ("name", "parameters", "action"),
    [
        ("verhulst_gaussian", {"T": 1}, 17.8580),
        ("verhulst_gaussian", {"T": 3}, 9.6085),
        ("verhulst_gaussian", {"T": 10}, 4.7780),
        ("verhulst_gaussian", {"T": 20}, 3.5918),
        ("verhulst_step", {"N": 14400, "T": 1}, 21.0308),
        ("verhulst_step", {"N": 14400, "T": 2.5}, 5.6696),
        ("verhulst_step", {"N": 10800, "T": 1}, 15.7731),
        ("verhulst_step", {"N": 10800, "T": 2.5}, 4.2522),
    ],
)
def test_reference_actions(shipped, name, parameters, action):
    model = shipped(name, **parameters)
    found = driven_instanton(model, until=1000)
    assert model.parameters["N"] * found.action == pytest.approx(action, abs=1e-4)
    assert 0 < found.error < 1e-5 * found.action
    assert found.energy_residual < 1e-2 * np.abs(found.energy).max()


def test_a_short_pulse_late_in_a_long_run(shipped):
    found = driven_instanton(shipped("verhulst_gaussian", T=1, tc=1e7), until=1e8)
    assert 200 * found.action == pytest.approx(17.8580, abs=1e-4)
    assert abs(found.time[np.abs(found.energy).argmax()] - 1e7) < 1


def test_the_energy_is_zero_outside_a_step_and_constant_inside(shipped):
    found = driven_instanton(shipped("verhulst_step"), until=1000)
    inside = (found.time >= 300) & (found.time < 302.5)
    level = found.energy[inside].mean()
    assert level > 0
    assert found.energy == pytest.approx(level * inside, abs=2e-3 * level)
    # The fields are consistent: the action is the integral of p dx - H dt along them.
    area = np.trapezoid(found.momentum[:, 0], found.density[:, 0])
    assert area - 2.5 * level == pytest.approx(found.action, rel=1e-2)
    assert found.time[0] == 0
    assert (np.diff(found.time) > 0).all()


@pytest.mark.parametrize(
    "name",
    [
        "allee",
        "bursts",
        "closed_sis",
        "pair_annihilation",
        "seir",
        "sir_turnover",
        "two_patches",
        "predator_prey",
    ],
)
def test_constant_rates_and_a_long_time_give_the_static_action(shipped, name):
    barrier, found = instantons(shipped(name)), driven_instanton(shipped(name), until=2000)
    assert found.action == pytest.approx(barrier.action, abs=found.error + barrier.error)
    assert barrier.routes[found.route].action == barrier.action


@pytest.mark.parametrize(
    ("species", "reactions", "until", "survival"),
    [
        ({"A": "N"}, ["A -> 0: t*A"], 2, math.exp(-2)),
        ({"A": "N"}, ["A -> 0: A*step(t - 1)*step(3 - t)"], 10, math.exp(-2)),
        ({"A": "N"}, ["A -> 0: A*exp(-(t - 50)^2)"], 100, math.exp(-math.sqrt(math.pi))),
        ({"A": "N"}, ["A -> 0: A", "A -> 2 A: A"], 1000, 1 / 1001),
        ({"A": "N"}, ["A -> 0: A", "A -> 2 A: 2*A"], 1000, 1 / 2),
        ({"A": "N", "B": 0, "C": 0}, ["A -> B: A", "B -> C: B", "C -> 0: C"], 2, 5 * math.exp(-2)),
        ({"A": "N", "B": 0}, ["A -> B: A*step(t - 1)", "B -> 0: B"], 3, 3 * math.exp(-2)),
        ({"A": "N", "B": 0}, ["A -> 0: A", "B -> 2 B: B", "B -> 0: B^2/N"], 2, math.exp(-2)),
    ],
)
def test_independent_individuals(network, species, reactions, until, survival):
    found = driven_instanton(network(species, *reactions, N=100), until=until)
    assert found.action == pytest.approx(-math.log1p(-survival), abs=found.error)
    assert np.isfinite([found.energy_residual, *found.energy, *found.momentum.flat]).all()


@pytest.mark.long
@pytest.mark.parametrize("height", [1, 1.0001, 1.001, 0.5, 2])
@pytest.mark.parametrize("centre", [10, 50])
def test_the_error_covers_a_path_that_ends_before_the_tail_of_a_pulse(network, centre, height):
    found = driven_instanton(
        network({"A": "N"}, f"A -> 0: {height}*A*exp(-(t - {centre})^2)", N=100), until=100
    )
    assert found.action == pytest.approx(
        -math.log1p(-math.exp(-height * math.sqrt(math.pi))), abs=found.error
    )


@pytest.mark.parametrize("rate", [0.3, 3])
@pytest.mark.parametrize("until", [2, 6])
def test_a_species_that_cannot_appear_before_a_switch(network, rate, until):
    model = network({"A": "N", "B": 0}, "A -> B: A*step(t - 1)", f"B -> 0: {rate}*B", N=100)
    survival = (rate * math.exp(1 - until) - math.exp(rate * (1 - until))) / (rate - 1)
    found = driven_instanton(model, until=until)
    assert found.action == pytest.approx(-math.log1p(-survival), abs=found.error)


def test_only_the_rates_and_not_the_mean_field_keep_a_species_absent(network):
    reactions = "0 -> A: N", "0 -> B: max(A - 2*N, 0)", "0 -> C: N*step(t - 1)"
    mean = MeanPath(Hamiltonian(network({"A": "N", "B": 0, "C": 0}, *reactions, N=100)), [], 3.0)
    assert list(mean.appearances) == [-math.inf, 0, 1]


@settings(derandomize=True, deadline=None, max_examples=15)
@given(*(st.floats(0.1, 3) for _ in range(3)), st.floats(0.05, 1.5))
def test_a_branching_process_with_a_step(network, before, after, switch, share):
    until, a, b = share * 2 * switch, f"{before:.3f}", f"{after:.3f}"
    birth = f"({a}*(1 - step(t - {switch})) + {b}*step(t - {switch}))*A"
    found = driven_instanton(network({"A": "N"}, f"A -> 2 A: {birth}", "A -> 0: A", N=100), until=until)
    # The reciprocal of a line's chance to survive obeys a linear equation, backwards in time.
    odds = 1.0
    for rate, span in (float(b), max(until - switch, 0)), (float(a), min(until, switch)):
        odds = odds * math.exp((1 - rate) * span) + rate * (
            math.expm1((1 - rate) * span) / (1 - rate) if rate != 1 else span
        )
    assert found.action == pytest.approx(-math.log1p(-1 / odds), abs=found.error)


ALLEE = ["A -> 0: A", "3 A -> 2 A: 5*A*(A - 1)*(A - 2)/N^2"]
PATCHES = ["A -> 0: A + A^2/N", "B -> 2 B: 2*B", "B -> 0: B + B^2/N", "A -> B: A/3", "B -> A: B/3"]
OUTBREAK = ["S + I -> 2 I: 2*(1 - 0.5*step(t - 2))*S*I/N", "I -> R: I"]
AGAINST_EXACT = {
    "before the dip": (logistic(DIP), 2, 100),
    "inside the dip": (logistic(DIP), 6.5, 100),
    "after the dip": (logistic(DIP), 20, 100),
    "seasons": (logistic("(1 + 0.5*sin(t))"), 20, 100),
    "ramp": (logistic("(1 - t/50)"), 20, 200),
    "lasting drop": (logistic("(1 - 0.25*step(t - 5))"), 20, 200),
    "lasting rise": (logistic("(0.5 + step(t - 3))"), 20, 100),
    "small start": (logistic(DIP, "N/20"), 20, 400),
    "allee": (({"A": "0.72*N"}, *ALLEE, "2 A -> 3 A: 5*(1 - exp(-(t - 6)^2)/8)*A*(A - 1)/N"), 20, 800),
    "turnover": (turnover("(1 - step(t - 2) + step(t - 3))"), 8, 150),
    "two patches": (({"A": "N", "B": 0}, *PATCHES, "A -> 2 A: 2*(1 - step(t - 2) + step(t - 3))*A"), 6, 20),
    "lockdown": (({"S": "0.9*N", "I": "0.1*N", "R": 0}, *OUTBREAK), 3, 100),
}


DEAR = "small start", "allee", "ramp", "seasons", "turnover", "two patches", "lockdown"


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case in DEAR)) for case in AGAINST_EXACT]
)
def test_the_action_is_the_slope_of_the_exact_risk(network, case):
    arguments, until, size = AGAINST_EXACT[case]
    model = network(*arguments, routes=FADEOUT if "I" in arguments[0] else None, N=size)
    one, two, four = (
        exact_risk(model.with_parameters({"N": k * size}), until=until, rtol=1e-3).ln_probability
        for k in (1, 2, 4)
    )
    # This combination removes a prefactor that is any power of N.
    assert driven_instanton(model, until=until).action == pytest.approx(
        (2 * two - one - four) / size, rel=0.03
    )


def test_a_drop_in_transmission_is_found_round_a_focus(network):
    """Each later swing of the damped oscillation is a local minimum, of nearly the undisturbed action."""
    calm = driven_instanton(network(*turnover("1"), routes=FADEOUT, N=100), until=100).action
    early, late = (
        driven_instanton(
            network(*turnover(f"(1 - step(t - {t}) + step(t - {t} - 1))"), routes=FADEOUT, N=100),
            until=t + 60,
        ).action
        for t in (40, 4000)
    )
    assert early == pytest.approx(late, rel=1e-5)
    assert early < 0.7 * calm


def test_the_worse_of_two_catastrophes_decides(network):
    mild, harsh = "0.4*exp(-((t - 30)/4)^2)", "0.9*exp(-((t - 70)/1.5)^2)"
    actions = [
        driven_instanton(network(*logistic(f"(1 - {f})"), N=100), until=100).action for f in (mild, harsh)
    ]
    both = network(*logistic(f"(1 - {mild} - {harsh})"), N=100)
    assert actions[1] < 0.9 * actions[0]
    assert driven_instanton(both, until=100).action == pytest.approx(actions[1], rel=1e-5)
    assert driven_instanton(both, until=60).action == pytest.approx(actions[0], rel=1e-5)


def test_a_population_that_dies_out_by_itself_has_no_action(network):
    found = driven_instanton(network(*logistic("(1 - step(t - 5))"), N=100), until=100)
    assert found.action == 0
    assert found.density[-1, 0] < 1e-10
    assert not found.momentum.any()


@pytest.mark.parametrize(
    ("reactions", "error", "message"),
    [
        (["0 -> A: N", "A -> 0: A"], MethodError, "return after they have vanished"),
        (["A -> 2 A: A", "2 A -> A: A*(A - 1)/N"], MethodError, "no path leads to extinction by t=12"),
        (["A -> 0: A*step(t - 20)"], MethodError, "no path leads to extinction by t=12"),
        (["A -> 2 A: A", "A -> 0: A^2"], MethodError, "no WKB limit"),
        (["A -> 2 A: (1 - t/10)*A", "A -> 0: A^2/N + A/100"], InputError, "reaction 1.*not negative"),
        (["A -> 2 A: 2*A*cos(t/2.5)", "A -> 0: A + A^2/N"], InputError, "reaction 1.*not negative"),
        (["A -> 2 A: 2*A*step(2*N - A)", "A -> 0: A"], MethodError, "a rate jumps with the counts"),
    ],
)
def test_refusals(network, reactions, error, message):
    with pytest.raises(error, match=message):
        driven_instanton(network({"A": "N"}, *reactions, N=100), until=12)


def test_an_odd_count_cannot_vanish_in_pairs(network):
    with pytest.raises(MethodError, match="no path leads to extinction"):
        driven_instanton(network({"A": 5}, "A -> 3 A: A", "2 A -> 0: A*(A - 1)/N", N=100), until=5)


@pytest.mark.parametrize("until", [0, -1, math.inf, math.nan])
def test_impossible_times(shipped, until):
    with pytest.raises(InputError, match="until"):
        driven_instanton(shipped("verhulst"), until=until)


@pytest.mark.parametrize("until", [5e-324, 1e-320, 1e-30])
def test_a_time_too_short_for_any_reaction(shipped, until):
    with pytest.raises(MethodError, match="too short for WKB"):
        driven_instanton(shipped("verhulst"), until=until)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("factor", "until", "message"),
    [
        ("1/(t - 1)^2", 2, "t=1"),
        ("1/abs(t - 1)", 2, "t=1"),
        ("sqrt(1 - t)", 2, "reaction 1.*the rate is nan"),
        ("1e200*step(t - 1)", 2, "past t=1"),
    ],
)
def test_singular_rates_get_a_message_and_no_warning(network, factor, until, message):
    model = network({"A": "N"}, f"A -> 2 A: 2*A*{factor}", f"A -> 0: A + A^2/N*{factor}", N=10)
    with pytest.raises((InputError, ConvergenceError), match=message):
        driven_instanton(model, until=until)


def test_a_mean_field_that_blows_up_can_still_die_out_first(network):
    """Given time, the action is the integral of ln(birth / death) down to the unstable point at 1/2."""
    found = driven_instanton(network({"A": "N"}, "A -> 2 A: A^2/N", "A -> 0: A/2", N=10), until=200)
    assert found.action == pytest.approx(math.log(2) - 0.5, abs=found.error)


def test_a_large_jump_that_fades_at_large_size_changes_nothing(network):
    plain = driven_instanton(network(*logistic("1"), N=100), until=2)
    crash = driven_instanton(network(*logistic("1"), "80 A -> 0: 1e-7*step(A - 80)", N=100), until=2)
    assert crash.action == pytest.approx(plain.action, abs=plain.error)


@pytest.mark.long
def test_large_bursts_of_independent_individuals(network):
    """An A lives until it bursts into 100 B, and each of those must then die as well."""
    model = network({"A": "N", "B": 0}, "A -> 100 B: A", "B -> 0: B", routes={"gone": ["A", "B"]}, N=100)
    found = driven_instanton(model, until=3)
    gone = quad(lambda s: math.exp(-s) * (-math.expm1(s - 3)) ** 100, 0, 3, epsabs=0)[0]
    assert found.action == pytest.approx(-math.log(gone), abs=found.error)


def test_an_unfinished_descent_raises(shipped, monkeypatch):
    monkeypatch.setattr(window, "MAX_ROUNDS", 2)
    with pytest.raises(ConvergenceError, match="did not converge"):
        driven_instanton(shipped("verhulst_step"), until=1000)
