"""The action from a cycle, against its limits, Hamilton's equations and the master equation."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_bvp
from scipy.linalg import solve_banded
from solvers import first_passage

from fadeout.errors import InputError, MethodError
from fadeout.methods.wkb.periodic.barrier import cyclic_instantons, lingers_on_cycle
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.methods.wkb.stationary.response import susceptibility
from fadeout.model import Model

COSINE, TERMS = "cos(2*pi*t/year)", "2*step(cos(2*pi*t/year)) - 1"


def sis(forcing=COSINE, *, start="N/4", routes=None, period="year", **parameters):
    return Model.build(
        species={"I": start},
        parameters={"R0": 1.5, "depth": 0.3, "year": 5, "N": 100} | parameters,
        reactions=[("I -> 2 I", f"R0*(1 + depth*({forcing}))*I*(N - I)/N"), ("I -> 0", "I")],
        extinction=routes,
        size="N",
        period=period,
    )


def constant_action(r0):
    return math.log(r0) - 1 + 1 / r0


def ln_mean_time(size, forcing, least=1, steps=1000, years=14):
    """Of `sis`, from the master equation's flux below the count `least`, by the implicit midpoint rule."""
    n, dt = np.arange(least, size + 1.0), 5 / steps
    law = np.exp(-0.75 * (n - size / 3) ** 2 / size)
    for _ in range(years):
        law, flux = law / law.sum(), 0.0
        for phase in (np.arange(steps) + 0.5) / steps:
            births = 1.5 * (1 + 0.3 * forcing(math.cos(2 * math.pi * phase))) * n * (size - n) / size
            middle = solve_banded((1, 1), [-n * dt / 2, 1 + (births + n) * dt / 2, -births * dt / 2], law)
            law, flux = 2 * middle - law, flux + least * middle[0] * dt
    return -math.log(flux / 5)


def test_the_path_obeys_hamiltons_equations_at_its_own_times(shipped):
    model = shipped("sis_seasonal")
    barrier = cyclic_instantons(model)
    (leg,) = barrier.routes["all"].legs

    def flow(t, y):
        x, p, r = np.exp(y[0]), y[1], 1.5 * (1 + 0.3 * np.cos(2 * np.pi * t / 5))
        growth = r * (1 - x) * np.exp(p) - np.exp(-p)
        energy = x * (r * (1 - x) * np.expm1(p) + np.expm1(-p))
        return np.array([growth, -r * (1 - 2 * x) * np.expm1(p) - np.expm1(-p), p * x * growth - energy])

    # The momentum at the end is pinned where the path is as good as extinct.
    keep = leg.density[:, 0] > 1e-4
    time, u, p = leg.time[keep], np.log(leg.density[keep, 0]), leg.momentum[keep, 0]
    orbit = solve_bvp(
        flow,
        lambda a, b: [a[0] - u[0], b[1] - p[-1], a[2]],
        time,
        np.array([u, p, 0 * p]),
        tol=1e-6,
        max_nodes=20_000,
    )
    assert orbit.success
    assert orbit.sol(time)[0] == pytest.approx(u, abs=0.05)
    assert abs(orbit.y[2, -1] - p[-1] * np.exp(orbit.y[0, -1]) - barrier.action) < barrier.error < 3e-5
    assert leg.density[0] == pytest.approx(model.cycle.at(leg.time[0]) / 100, rel=1e-3)
    assert 0 <= leg.time[0] < 5
    assert barrier.ln_mean_time is None and barrier.reason and barrier.start_in_basin
    assert barrier.record()["routes"]["all"]["chain"][-1]["density"] == {"I": 0}


def test_fast_forcing_averages_the_rates():
    assert cyclic_instantons(sis(year=0.2)).action == pytest.approx(constant_action(1.5), rel=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("forcing", "rel"), [(COSINE, 1e-2), (TERMS, 3e-4)])
def test_slow_forcing_strikes_in_the_worst_season(forcing, rel):
    barrier = cyclic_instantons(sis(forcing, year=1000, depth=0.2))
    assert barrier.action == pytest.approx(constant_action(1.2), rel=rel)
    (leg,) = barrier.routes["all"].legs
    assert 250 < leg.time[(-leg.momentum * leg.density).argmax()] % 1000 < 750


def test_weak_forcing_follows_the_logarithmic_susceptibility():
    still = sis("0", period=None)
    (leg,) = instantons(still, prefactor=False).routes["all"].legs
    chi = susceptibility(still, leg, reaction=0, change="R0*I*(1 - I)")
    amplitude = abs(np.trapezoid(chi.values * np.exp(2j * np.pi * chi.time / 20), chi.time))
    action = cyclic_instantons(sis(year=20, depth=0.002), rtol=1e-6).action
    assert constant_action(1.5) - action == pytest.approx(0.002 * amplitude, rel=0.01)


@pytest.mark.parametrize(
    ("forcing", "routes"),
    [
        (TERMS, {"low": "I <= 10"}),
        pytest.param(TERMS, None, marks=pytest.mark.slow),
        pytest.param(COSINE, None, marks=pytest.mark.slow),
    ],
)
def test_elasticities_are_the_slopes_of_the_action(forcing, routes):
    model = sis(forcing, routes=routes)
    barrier = cyclic_instantons(model, rtol=1e-6, sensitivity=True)
    for name in "year", "N":
        varied = model.with_parameters({name: 1.002 * model.parameters[name]})
        change = varied.parameters["N"] * cyclic_instantons(varied, rtol=1e-6).action - 100 * barrier.action
        assert barrier.sensitivity[name] == pytest.approx(change / 0.002, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("forcing", "function"), [(COSINE, float), (TERMS, np.sign)])
def test_the_action_is_the_slope_of_the_exact_mean_time(forcing, function):
    # Only at such sizes is extinction locked to a phase, which takes a factor sqrt(N) out of the rate.
    slope = (ln_mean_time(1600, function) - ln_mean_time(800, function)) / 800
    assert cyclic_instantons(sis(forcing)).action == pytest.approx(slope, rel=2e-3)


@pytest.mark.slow
def test_a_threshold_against_the_exact_mean_time():
    slope = (ln_mean_time(2000, float, least=201) - ln_mean_time(1000, float, least=101)) / 1000
    barrier = cyclic_instantons(sis(routes={"low": "I <= N/10", "gone": ["I"]}))
    assert barrier.action == pytest.approx(slope, rel=3e-3)
    assert barrier.routes["low"].chain[-1].density == pytest.approx([0.1], rel=1e-3)
    assert barrier.routes["gone"].action == math.inf


def test_a_conserved_total_changes_nothing():
    model = Model.build(
        species={"S": "3*N/4", "I": "N/4"},
        parameters={"year": 5, "N": 100},
        reactions=[("S + I -> 2 I", f"1.5*(1 + 0.3*{COSINE})*S*I/N"), ("I -> S", "I")],
        extinction={"gone": ["I"]},
        size="N",
        period="year",
    )
    barrier = cyclic_instantons(model)
    assert barrier.action == pytest.approx(cyclic_instantons(sis()).action, abs=barrier.error)


@pytest.mark.slow
def test_a_limit_cycle_against_the_exact_mean_time(shipped):
    model = shipped("limit_cycle")
    assert lingers_on_cycle(model)
    barrier = cyclic_instantons(model)
    sizes = np.array([125, 250, 500])
    times = [first_passage(shipped("limit_cycle", N=size), rtol=1e-3).ln_mean_time for size in sizes]
    # The prefactor is a power of N, which drops out of the second difference over doubled sizes.
    assert barrier.action == pytest.approx(np.diff(times, 2)[0] / sizes[0], rel=0.02)


@pytest.mark.slow
def test_a_limit_cycle_has_the_action_of_its_radius():
    """The drift is a gradient plus a rotation, and the noise is alike everywhere."""
    u, v = "(X/N - 1)", "(Y/N - 1)"
    pull = f"(0.04 - {u}^2 - {v}^2)"
    drifts = {"X": f"{u}*{pull} - 0.1*{v}", "Y": f"{v}*{pull} + 0.1*{u}"}
    reactions = [(f"0 -> {s}", f"N*(5 + ({f})/2)") for s, f in drifts.items()]
    reactions += [(f"{s} -> 0", f"N*(5 - ({f})/2)*min(1, 4*{s}/N)") for s, f in drifts.items()]
    model = Model.build(
        species={"X": "1.2*N", "Y": "N"},
        parameters={"N": 1000},
        reactions=reactions,
        extinction={"low": "X <= 0.7*N"},
        size="N",
    )
    # The action is 2 U / 10, with the potential U = (r^2 - 0.04)^2 / 4 and the noise 10.
    assert cyclic_instantons(model).action == pytest.approx((0.09 - 0.04) ** 2 / 20, rel=1e-3)


@pytest.mark.slow
def test_measles_that_repeats_every_second_year(shipped):
    model = shipped("measles_seasonal")
    barrier = cyclic_instantons(model, rtol=1e-3)
    assert model.cycle.repeats == 2
    still = cyclic_instantons(model.with_parameters({"b1": 0}), rtol=1e-3)
    # That is the action of the stationary instanton, and the deep troughs of the cycle lower it.
    assert still.action == pytest.approx(1.02105e-5, abs=still.error)
    assert 0 < 100 * barrier.error < barrier.action < still.action


def test_which_models_linger_on_a_cycle(shipped):
    resting = shipped("sis")
    assert not lingers_on_cycle(resting)
    assert "cycle" not in vars(resting)
    assert lingers_on_cycle(shipped("sis_seasonal"))


def test_a_start_that_passes_close_to_extinction_is_reported():
    barrier = cyclic_instantons(sis("-sin(2*pi*t/year)", start=1, depth=0.9, year=10, N=10_000))
    assert not barrier.start_in_basin
    assert "within one individual of 'all'" in barrier.warnings[0]


@pytest.mark.slow
def test_motion_that_is_no_cycle_is_named(shipped, network):
    lotka = "X -> 2 X: X", "X + Y -> 2 Y: X*Y/N", "Y -> 0: Y"
    food_chain = (
        *("X -> 2 X: X", "X -> 0: X^2/N", "X + Y -> 2 Y: 5*X*Y/(N + 3*X)", "Y -> 0: 0.4*Y"),
        *("Y + Z -> 2 Z: 0.1*Y*Z/(N + 2*Y)", "Z -> 0: 0.01*Z"),
    )
    for model, cause in (
        (network({"X": "N/2", "Y": "N"}, *lotka, N=100), "neutral cycles"),
        (network({"X": "0.8*N", "Y": "0.2*N", "Z": "9*N"}, *food_chain, N=1000), "chaos"),
        (shipped("may_leonard"), "heteroclinic cycle"),
    ):
        assert not lingers_on_cycle(model)
        with pytest.raises(MethodError, match=cause):
            cyclic_instantons(model)


def test_refusals_name_their_cause(shipped):
    for model, cause in (
        (shipped("sis"), "stable fixed point"),
        (sis(period=None), "give their `period:`"),
        (sis(start=34, routes={"high": "I >= 40"}), "the mean field"),
    ):
        with pytest.raises(MethodError, match=cause):
            cyclic_instantons(model)
    with pytest.raises(InputError, match="rtol"):
        cyclic_instantons(sis(), rtol=0)
