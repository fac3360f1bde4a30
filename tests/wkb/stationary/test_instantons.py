"""Stationary instantons against closed forms, symmetries and the master equation."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad
from solvers import first_passage

from fadeout.errors import ConvergenceError, InputError, MethodError, NoMeanTime
from fadeout.io.quiet import quietly
from fadeout.methods.wkb import hamiltonian
from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.methods.wkb.stationary import relaxation
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.methods.wkb.stationary.orbits import candidates


def for_b(reactions):
    return [text.replace("A", "B") for text in reactions]


LN2 = math.log(2)
TWO = {"A": "attractor", "B": "attractor"}
LOGISTIC = ["A -> 2 A: 2*A", "A -> 0: A + A^2/N"]
BOTH = [*LOGISTIC, *for_b(LOGISTIC)]
PAIRS = ["A -> 3 A: A", "2 A -> 0: A*(A - 1)/N"]
MIGRATION = ["A -> B: m*A", "B -> A: m*B"]
ALLEE = ["A -> 2 A: 5*A^2/N", "A -> 0: A + 5*A^3/N^2"]
SIRS = ["I -> R: I", "S + I -> 2 I: 3*S*I/N", "R -> S: w*R"]
COMPETITION = [*BOTH, "A -> 0: 0.5*A*B/N", "B -> 0: 0.3*A*B/N"]


def assert_honest(result, exact):
    """The error estimate covers the true error, and is not idly large."""
    assert abs(result.action - exact) <= result.error <= 2e-5 * exact


def kinds(route):
    return [point.label.split(" (")[0] for point in route.chain]


def allee_action(birth=5.0):
    low, high = np.sort(np.roots([5, -birth, 1]))
    return quad(lambda x: math.log(birth * x / (1 + 5 * x * x)), low, high)[0]


@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("eta", [0.01, 0.5, 3, 100])
def test_sis_matches_the_integral_of_its_log_rate_ratio(shipped, m, eta):
    rate = m**m / (m - 1) ** (m - 1) + eta
    roots = np.roots([-rate, rate, *[0] * (m - 2), -1]).real if m > 1 else np.array([0, 1 - 1 / rate])
    low, high = np.sort(roots)[-2:]
    exact = quad(lambda x: math.log(rate * x ** (m - 1) * (1 - x)), low, high, epsabs=0, epsrel=1e-11)[0]
    assert_honest(instantons(shipped(f"sis{m}", **{"lambda": rate})), exact)


@pytest.mark.parametrize(
    ("name", "exact", "chain"),
    [
        ("verhulst", (0.08 - math.log(1.08)) / 1.08, ["attractor", "fluctuational point"]),
        ("closed_sis", LN2 - 0.5, ["attractor", "fluctuational point"]),
        ("pair_annihilation", 2 * (1 - LN2), ["attractor", "extinction"]),
        ("allee", allee_action(), ["attractor", "saddle", "attractor"]),
    ],
)
def test_closed_forms(shipped, name, exact, chain):
    barrier = instantons(shipped(name))
    assert_honest(barrier, exact)
    assert [kinds(route) for route in barrier.routes.values()] == [chain]
    assert not barrier.traps


def test_extinction_against_immigration_ends_in_finite_time(network):
    barrier = instantons(network({"A": "attractor"}, "0 -> A: 3*N", "A -> 0: 2*A", N=50))
    assert_honest(barrier, 1.5)  # the Poisson law gives zero the weight exp(-1.5 N)
    assert barrier.routes["all"].chain[-1].momentum[0] == -math.inf


@settings(derandomize=True, deadline=None, max_examples=15)
@given(birth=st.floats(1.05, 30), power=st.floats(0.5, 3), speed=st.floats(-4, 4))
@example(birth=2.0, power=0.5, speed=0.0)
def test_one_species_at_any_time_scale(network, birth, power, speed):
    model = network(
        {"A": "attractor"},
        "A -> 2 A: c*b*A",
        "A -> 0: c*A*(1 + (A/N)^k)",
        b=birth,
        k=power,
        c=10**speed,
        N=50,
    )
    exact = quad(
        lambda x: math.log(birth / (1 + x**power)), 0, (birth - 1) ** (1 / power), epsabs=0, epsrel=1e-11
    )[0]
    assert_honest(instantons(model), exact)


@pytest.mark.parametrize("migration", [0.001, 0.3, 20])
def test_equal_patches_cost_twice_one(shipped, migration):
    assert_honest(instantons(shipped("two_patches", capacity=1, migration=migration)), 2 * (1 - LN2))


def test_independent_species_do_not_feel_each_other(network):
    barrier = instantons(
        network(TWO, *LOGISTIC, "B -> 2 B: 3*B", "B -> 0: B + B^2/N", routes={"a": ["A"], "b": ["B"]}, N=50)
    )
    assert_honest(barrier.routes["a"], 1 - LN2)
    assert_honest(barrier.routes["b"], 2 - math.log(3))
    assert barrier.action == barrier.routes["a"].action


def test_bistable_patches_fall_together_or_in_turn(network):
    reactions = [*ALLEE, *for_b(ALLEE), *MIGRATION]
    together = instantons(network({"A": "0.7*N", "B": "0.7*N"}, *reactions, m=0.2, N=50))
    assert_honest(together, 2 * allee_action())
    in_turn = instantons(network({"A": "0.7*N", "B": "0.7*N"}, *reactions, m=0.02, N=50))
    assert kinds(in_turn.routes["all"]) == ["attractor", "saddle", "attractor", "saddle", "attractor"]
    assert in_turn.action < 0.99 * together.action
    assert len(in_turn.traps) == 2


def test_a_conserved_total_equals_eliminating_a_species(network):
    closed = instantons(
        network({"S": "N/2", "I": "N/4", "R": "N/4"}, *SIRS, routes={"over": ["I"]}, w=0.3, N=50)
    )
    reduced = ["I -> R: I", "I -> 2 I: 3*(N - I - R)*I/N", "R -> 0: 0.3*R"]
    assert closed.action == approx(
        instantons(
            network({"R": "attractor", "I": "attractor"}, *reduced, routes={"over": ["I"]}, N=50)
        ).action
    )
    assert closed.routes["over"].legs[0].density.sum(axis=1) == approx(1)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("seir", {}),
        pytest.param("seir", {"mu": 0.02}, marks=pytest.mark.slow),
        ("sir_turnover", {"mu": 0.02}),
        ("allee", {}),
        ("closed_sis", {}),
        ("predator_prey", {"Gamma": 0.3}),
    ],
)
def test_legs_join_up_and_obey_hamilton(shipped, name, parameters):
    model = shipped(name, **parameters)
    for route in instantons(model).routes.values():
        assert route.action == approx(sum(leg.action for leg in route.legs))
        for leg, start, end in zip(route.legs, route.chain[:-1], route.chain[1:], strict=True):
            assert (leg.start, leg.end) == (start, end)
            for k, point in ((0, start), (-1, end)):
                assert leg.density[k] == approx(point.density, abs=5e-3)
                assert leg.momentum[k] == approx(point.momentum, abs=5e-3)
            middle = ((z[1:] + z[:-1]) / 2 for z in (leg.density, leg.momentum))
            h = Hamiltonian(model).derivatives(*middle)
            velocity = np.diff(leg.density, axis=0) / np.diff(leg.time)[:, None]
            assert velocity == approx(h.p, abs=0.02 * np.abs(h.p).max() + 1e-12)
            assert np.trapezoid(leg.momentum, leg.density, axis=0).sum() == approx(leg.action, rel=1e-2)
            assert leg.energy_residual < 1e-5


@pytest.mark.parametrize("name", ["sir_turnover", "two_patches", "sis_turnover", "predator_prey_twins"])
def test_the_error_estimate_covers_a_finer_solution(shipped, name):
    coarse, fine = (instantons(shipped(name), rtol=rtol) for rtol in (1e-3, 1e-9))
    assert abs(coarse.action - fine.action) < coarse.error < 1e-3 * coarse.action
    assert fine.error < coarse.error / 10


def exact_slopes(model, size):
    """Fit -ln(rate) = S N + c ln N + d, for each route, to the master equation at three sizes."""
    sizes = size * np.array([1, 1.5, 2])
    results = [first_passage(model.with_parameters({"N": n}), rtol=1e-4) for n in sizes]
    basis = np.column_stack([sizes, np.log(sizes), np.ones(3)])
    return {
        name: np.linalg.solve(basis, [r.ln_mean_time - r.routes[name].ln_probability for r in results])[0]
        for name in model.routes
    }


@pytest.mark.parametrize(
    ("name", "size"),
    [("bursts", 300), ("two_patches", 40), pytest.param("sir_turnover", 400, marks=pytest.mark.slow)],
)
def test_examples_match_the_exact_slope(shipped, name, size):
    (slope,) = exact_slopes(shipped(name), size).values()
    assert instantons(shipped(name)).action == approx(slope, rel=0.01)


HILL = ["0 -> A: 2.5*N*B^2/(N^2 + B^2)", "A -> 0: A", "0 -> B: A", "B -> 0: B"]
INVENTED = {
    "competition": (80, TWO, COMPETITION, {"a": ["A"], "b": ["B"]}),
    "closed SIRS": (160, {"S": "N/2", "I": "N/4", "R": "N/4"}, SIRS, {"over": ["I"]}),
    "Hill switch": (30, {"A": "2*N", "B": "2*N"}, HILL, None),
    "one of two patches": (40, TWO, BOTH + MIGRATION, {"a": ["A"]}),
    "two stages": (30, TWO, ["B -> A + B: 4*B", "A -> B: A", "A -> 0: A", "B -> 0: B + B^2/N"], None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", INVENTED)
def test_invented_models_match_the_exact_slope(network, name):
    size, species, reactions, routes = INVENTED[name]
    model = network(species, *reactions, routes=routes, N=size, w=0.3, m=0.3)
    actions = {route: path.action for route, path in instantons(model).routes.items()}
    assert actions == approx(exact_slopes(model, size), rel=0.02)


def test_survivors_may_grow_for_ever(network):
    reactions = ["A -> 2 A: 2*A", "A -> 0: A", "A + B -> 2 B: A*B/N", "B -> 0: B + B^2/N"]
    routes = instantons(network(TWO, *reactions, routes={"prey": ["A"], "predators": ["B"]}, N=50)).routes
    assert kinds(routes["predators"]) == ["attractor", "extinction"]
    assert routes["predators"].action < 0.8 * routes["prey"].action


def test_a_survivor_is_reported_as_a_trap(network):
    barrier = instantons(network(TWO, *COMPETITION, N=50))
    assert sorted(trap.label for trap in barrier.traps) == ["saddle (A=0, B=1)", "saddle (A=1, B=0)"]
    assert "linger at the saddle" in barrier.warnings[0]


def test_a_start_outside_the_basin_is_reported(shipped):
    outside, inside = (instantons(shipped("founders", N=size)) for size in (300, 100))
    assert outside.action == approx(inside.action)
    assert (outside.start_in_basin, inside.start_in_basin) == (False, True)
    assert "seldom reach" in outside.warnings[0]


def test_a_route_that_another_always_precedes_is_infinite(network):
    routes = instantons(network(TWO, *BOTH, routes={"a": ["A"], "both": ["A", "B"]}, N=50)).routes
    assert routes["a"].action == approx(1 - LN2, rel=1e-6)
    assert (routes["both"].action, routes["both"].chain, routes["both"].legs) == (math.inf, (), ())


def test_an_odd_count_closes_only_its_own_route(network):
    reactions = [*PAIRS, *for_b(PAIRS)]
    routes = instantons(network({"A": 5, "B": 4}, *reactions, routes={"a": ["A"], "b": ["B"]}, N=50)).routes
    assert routes["a"].action == math.inf
    assert_honest(routes["b"], 0.5)


def test_refusals(shipped, network):
    for model, reason in [
        (network({"A": 10}, *LOGISTIC, size=None, N=50), "size"),
        (shipped("sis1", **{"lambda": 0.8}), "no attractor"),
        (shipped("sis2", **{"lambda": 4}), "no attractor"),
        (network({"A": 10}, "A -> 2 A: 2*A", "A -> 0: A", N=50), "no attractor"),
        (network({"A": "N", "B": "N"}, "A -> B: A", "B -> A: B", N=50), "unreachable"),
        (network({"A": 5}, "A -> 2 A: A", "2 A -> A: A*(A - 1)/N", N=50), "unreachable"),
        (network({"A": 5}, *PAIRS, N=50), "unreachable"),
        (network({"A": 5, "B": 4}, *PAIRS, *for_b(PAIRS), *MIGRATION, m=1, N=50), "unreachable"),
        (
            network({"A": 5}, "A -> 2 A: A", "2 A -> A: A*(A - 1)/N", "A -> 0: A/N", N=50),
            "does not grow with N",
        ),
        (shipped("verhulst_step"), "do not depend on t"),
    ]:
        with pytest.raises(NoMeanTime if reason == "unreachable" else MethodError, match=reason) as caught:
            instantons(model)
        assert "--method" not in str(caught.value)
    with pytest.raises(InputError, match="already extinct"):
        instantons(network({"A": 0}, *LOGISTIC, N=50))
    with pytest.raises(InputError, match="rtol"):
        instantons(shipped("sis1"), rtol=0)
    with pytest.raises(InputError, match="did you mean 'F'"):
        instantons(shipped("predator_prey"), without=["f"])
    with pytest.raises(MethodError, match="no attractors"):
        instantons(shipped("predator_prey"), without=["R"])


def test_a_model_past_the_limits_is_told_the_cause(network):
    with pytest.raises(MethodError, match="grows with N inside 'exp'"):
        instantons(network({"A": "N"}, "A -> 2 A: 2*A*(1 - exp(-A))", "A -> 0: A^2/N", N=50))
    names = [f"X{n}" for n in range(hamiltonian.MAX_SPECIES + 1)]
    with pytest.raises(MethodError, match="101 species"):
        instantons(network(dict.fromkeys(names, "N"), *(f"{x} -> 0: {x}" for x in names), N=50))


def test_a_rough_path_is_never_returned_as_an_answer(shipped, monkeypatch):
    monkeypatch.setattr(candidates, "converge", lambda guess: None)
    with pytest.raises(ConvergenceError, match="did not converge") as caught:
        instantons(shipped("sis_turnover"))
    assert caught.value.partial == approx(0.1185, rel=0.02)


@pytest.mark.filterwarnings("error")
def test_a_rare_crash_that_the_action_leaves_out_is_named(shipped, network):
    """The master equation gives ln T = 19.6, far below N S = 30.7, because one crash can end a run."""
    barrier = instantons(shipped("rare_crash"))
    assert_honest(barrier, 1 - LN2)
    assert barrier.ln_mean_time is None
    assert "leaves out reaction 3 (80 A->0)" in barrier.reason
    assert "leaves out reaction 3 (80 A->0)" in barrier.warnings[0]
    assert not instantons(network({"A": "N"}, *LOGISTIC, "8 A -> 0: 1e-7*step(A - 8)", N=100)).warnings


@pytest.mark.filterwarnings("error")
def test_a_relaxation_that_the_integrator_loses_ends_without_a_warning():
    def pole(y):
        return np.where(y > 0.5, -1.0, np.inf)

    with quietly():
        time, states = relaxation._integrate(pole, np.ones(1), lambda _: False, steps=10_000, span=1e12)
    assert states[-1] == approx(0.5, abs=0.01)
    assert (np.diff(time) > 0).all()
