"""The barriers of the papers, at single points and by continuation."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from fadeout.errors import MethodError
from fadeout.methods.wkb.stationary.barrier import instantons, sweep
from fadeout.methods.wkb.stationary.orbits.ends import FixedPointEnd

# (a, delta): S31 and S32, from independent solvers, to 2e-5. None marks the two values that
# `test_s31_near_the_bifurcation_against_shooting` puts 5e-5 above theirs (0.44610 and 0.41098).
REFERENCE = {
    (2, 0.05): (None, 0.00237),
    (2, 0.1): (None, 0.00894),
    (2, 0.5): (0.17351, 0.08161),
    (2, 0.8): (0.04231, 0.03181),
    (2, 0.85): (0.02331, 0.02331 - 0.00277),
    (2, 0.9): (0.01051, 0.01051 - 0.00015),
    (3, 0.05): (1.25236, 0.00965),
    (3, 0.1): (1.14051, 0.03710),
    (3, 0.5): (0.44170, 0.41008),
    (3, 0.625): (0.28596, 0.28596),
    (3, 0.8): (0.11017, 0.11017),
}


def at(a, delta, critical=2):
    return {"a": a, "Gamma": critical * (a - 1) * (1 - delta)}


def actions(barrier):
    return [route.action for route in barrier.routes.values()]


@pytest.mark.parametrize(("a", "delta"), REFERENCE)
def test_predator_prey_references(shipped, a, delta):
    found = actions(instantons(shipped("predator_prey", **at(a, delta))))
    for action, reference in zip(found, REFERENCE[a, delta], strict=True):
        assert reference is None or action == approx(reference, abs=2e-5)


@pytest.mark.parametrize("delta", [0.05, 0.1])
def test_s31_near_the_bifurcation_against_shooting(shipped, delta):
    """Integrate Eq. 27, written out by hand, across each piece of the orbit, and add up p dx."""
    gamma = 2 * (1 - delta)

    def flow(_, z):
        x, y, p, q = z[:4]
        eat = math.exp(q - p)
        dx = 2 * x * math.exp(p) - (x + x * x / 2) * math.exp(-p) - x * y / gamma * eat
        dy = x * y / gamma * eat - y * math.exp(-q)
        dp = (1 + x) * (1 - math.exp(-p)) + y / gamma * (1 - eat) + 2 * (1 - math.exp(p))
        return dx, dy, dp, 1 - math.exp(-q) + x / gamma * (1 - eat), p * dx + q * dy

    (leg,) = instantons(shipped("predator_prey", Gamma=gamma), rtol=1e-8).routes["prey_first"].legs
    states = np.hstack([leg.density, leg.momentum])
    action = math.log(2) * states[-1, 0]
    for k in range(len(states) - 1):
        end = solve_ivp(flow, leg.time[k : k + 2], [*states[k], 0], rtol=1e-10, atol=1e-13).y[:, -1]
        assert end[:4] == approx(states[k + 1], abs=1e-7)
        action += end[4]
    assert leg.action == approx(action, abs=2e-7)
    assert leg.action == approx({0.05: 0.44610, 0.1: 0.41098}[delta], abs=6e-5)


def test_prey_alone_is_eq_30(shipped):
    barrier = instantons(shipped("predator_prey", a=3), without=["F"])
    assert list(barrier.routes) == ["prey_first"]
    assert abs(barrier.action - 2 * (2 - math.log(3))) < barrier.error < 1e-5
    assert not barrier.routes["prey_first"].legs[0].density[:, 1].any()


@pytest.mark.parametrize("order", [1, pytest.param(-1, marks=pytest.mark.slow)])
def test_a_sweep_changes_to_the_chain_and_passes_the_fold(shipped, order):
    deltas = [0.76, 0.78, 0.8, 0.82, 0.85, 0.87]
    barriers = sweep(shipped("predator_prey"), [at(2, delta) for delta in deltas[::order]])[::order]
    routes = [barrier.routes["prey_first"] for barrier in barriers]
    assert [len(route.legs) for route in routes] == [1, 1, 1, 3, 3, 3]
    assert [routes[2].action, routes[4].action] == approx([0.04231, 0.02331], abs=2e-5)
    assert routes[4].legs[-1].action == approx(0.00277, abs=1e-5)


def test_a_sweep_finds_an_orbit_that_is_born_on_the_way(shipped):
    """Below delta = 0.626 an orbit to F2 branches off the path through F1, between two fresh searches."""
    points = [at(3, delta) for delta in (0.66, 0.64, 0.61, 0.58, 0.55)]
    barriers = sweep(shipped("predator_prey"), points)
    gaps = [s31 - s32 for s31, s32 in map(actions, barriers)]
    assert [gap > 1e-4 for gap in gaps] == [False, False, True, True, True]
    assert actions(barriers[2]) == approx(
        actions(instantons(shipped("predator_prey", **points[2]))), rel=1e-6
    )


def test_a_polygon_that_passes_a_saddle_does_not_undercut_the_chain(shipped):
    """With slow prey, every polygon from M3 to F1 slides on to the chain through M2."""
    route = instantons(shipped("predator_prey", a=1.1, Gamma=0.07)).routes["prey_first"]
    assert len(route.legs) == 3
    assert route.chain[2].density == approx([0.2, 0])


def test_the_errors_of_a_sweep_cover_finer_single_points(shipped):
    points = [at(2, delta) for delta in (0.29, 0.31, 0.33, 0.35)]
    for point, barrier in zip(points, sweep(shipped("predator_prey"), points), strict=True):
        fine = instantons(shipped("predator_prey", **point), rtol=1e-9)
        assert abs(barrier.action - fine.action) < barrier.error < 2e-6 * fine.action


@pytest.mark.slow
def test_the_action_does_not_depend_on_where_a_spiral_is_cut(shipped, monkeypatch):
    model, build = shipped("predator_prey", a=1.2, Gamma=0.04), FixedPointEnd.__init__
    usual = instantons(model).action

    def longer(end, *arguments):
        build(end, *arguments)
        end.radius /= 3

    monkeypatch.setattr(FixedPointEnd, "__init__", longer)
    assert instantons(model).action == approx(usual, rel=1e-6)


def test_sis_with_turnover_references(shipped):
    table = {
        1.1: [0.003065, 0.003411, 0.004015, 0.004119],
        2: [0.093355, 0.098469, 0.118543, 0.127493],
        3: [0.188191, 0.195078, 0.224588, 0.239551],
    }
    points = [{"R0": r0, "mu": mu} for r0 in table for mu in (0.05, 0.1, 0.5, 0.9)]
    barriers = sweep(shipped("sis_turnover"), points)
    assert [b.action for b in barriers] == approx(np.ravel(list(table.values())), abs=1e-6)
    for point, barrier in zip(points, barriers, strict=True):
        assert barrier.routes["disease"].legs[0].momentum[-1] == approx([0, -math.log(point["R0"])], abs=1e-3)


def test_a_sweep_crosses_a_change_in_the_fixed_points(network):
    model = network({"A": "attractor"}, "A -> 2 A: b*A + 4*A^2/N", "A -> 0: A + 4*A^3/N^2", b=1.0, N=50)
    points = [{"b": b} for b in (1.4, 1.1, 0.9, 0.6)]
    barriers = sweep(model, points)
    assert [len(barrier.routes["all"].legs) for barrier in barriers] == [1, 1, 2, 2]
    singly = [instantons(model.with_parameters(point)).action for point in points]
    assert [barrier.action for barrier in barriers] == approx(singly, rel=1e-6)


def test_a_sweep_names_the_point_that_has_no_answer(shipped):
    assert sweep(shipped("sis1"), []) == []
    with pytest.raises(MethodError, match=r"no attractor.*at lambda=0\.9"):
        sweep(shipped("sis1"), [{"lambda": 1.2}, {"lambda": 0.9}])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "a", "critical"),
    [
        ("predator_prey", 2, 2),
        ("predator_prey", 3, 2),
        ("predator_prey", 1.1, 2),
        ("predator_prey_breeding", 2, 2.5),
        ("predator_prey_twins", 2, 4),
    ],
)
def test_whole_sweeps_equal_single_points(shipped, name, a, critical):
    points = [at(a, delta, critical) for delta in np.linspace(0.01, 0.95, 20)]
    for point, barrier in zip(points, sweep(shipped(name), points), strict=True):
        assert actions(barrier) == approx(actions(instantons(shipped(name, **point))), rel=3e-6)
