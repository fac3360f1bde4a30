"""The Hamiltonian and its fixed points."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.methods.wkb.points import fixed_points


def test_hamiltonian_is_gottesman_eq_26_on_a_grid(shipped):
    x, y, px, py = np.random.default_rng(0).uniform(0.1, 1, (4, 5, 3))
    expected = (
        2 * x * np.expm1(px)
        + (x + x**2 / 2) * np.expm1(-px)
        + x * y / 0.4 * np.expm1(py - px)
        + y * np.expm1(-py)
    )
    hamiltonian = Hamiltonian(shipped("predator_prey"))
    assert hamiltonian(np.stack([x, y], -1), np.stack([px, py], -1)) == approx(expected)


def test_densities_momenta_and_time_broadcast(shipped):
    hamiltonian = Hamiltonian(shipped("verhulst_step"))
    x, p = np.linspace(0, 1, 4)[:, None, None], np.linspace(-1, 1, 3)[:, None]
    births = hamiltonian(x, p, 0.0) - hamiltonian(x, p, 301.0)
    assert births == approx(1.08 * x[..., 0] * np.expm1(p[:, 0]))


def test_derivatives_match_differences_for_every_function(network):
    model = network(
        {"lambda": 10, "E": 10},
        "lambda -> 2 lambda: N*tanh(lambda/N)*exp(-E/N)*(2 + sin(t) + cos(E/N))",
        "lambda -> E: min(lambda, 2*N)*abs(E/N - 3)*sqrt(E/N)*step(lambda)",
        "2 E -> 0: max(E, N/100)*log(1 + lambda/N)*(E/N)^k",
        k=1.5,
        N=50,
    )
    hamiltonian = Hamiltonian(model)
    x, p = np.random.default_rng(1).uniform(0.2, 1, (2, 6, 2))
    at = hamiltonian.derivatives(x, p, 0.7)
    assert at.value == approx(hamiltonian(x, p, 0.7))
    for j, shift in enumerate(1e-7 * np.eye(2)):
        by_x, by_p = hamiltonian.derivatives(x + shift, p, 0.7), hamiltonian.derivatives(x, p + shift, 0.7)
        for moved, name, exact in [
            (by_x, "value", at.x), (by_p, "value", at.p),
            (by_x, "x", at.xx), (by_x, "p", at.px), (by_p, "p", at.pp),
        ]:  # fmt: skip
            difference = (getattr(moved, name) - getattr(at, name)) / 1e-7
            assert difference == approx(exact[..., j], rel=1e-4, abs=1e-5)


def test_fixed_points_are_gottesman_eq_28(shipped):
    points = fixed_points(shipped("predator_prey"))
    expected = [[0, 0, 0, 0], [0, 0, -np.log(2), 0], [0.4, 0.32, 0, 0], [2, 0, 0, 0], [2, 0, 0, -np.log(5)]]
    assert np.array([[*p.density, *p.momentum] for p in points]) == approx(np.array(expected), abs=1e-10)
    assert [p.fluctuational for p in points] == [False, True, False, False, True]
    assert points[2].label == "attractor (R=0.4, F=0.32)"


@pytest.mark.parametrize("name", ["seir", "two_patches", "closed_sis", "bursts"])
def test_fixed_points_are_at_rest_with_zero_energy(shipped, name):
    model = shipped(name)
    points = fixed_points(model)
    h = Hamiltonian(model).derivatives(
        *(np.array([getattr(p, k) for p in points]) for k in ("density", "momentum"))
    )
    assert sum(p.fluctuational for p in points) == 1
    assert np.abs([*h.value, *h.x.ravel(), *h.p.ravel()]).max() < 1e-10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("crash", "per_head"), [("0.001", 0), ("0.001*A^2/N", 0), ("0.001*A", 0.001)])
def test_a_long_jump_down_does_not_overflow_the_chance_of_extinction(network, crash, per_head):
    model = network({"A": "N"}, "A -> 2 A: 2*A", "A -> 0: A + A^2/N", f"60 A -> 0: {crash}", N=1000)
    (point,) = (point for point in fixed_points(model) if point.fluctuational)
    exact = brentq(lambda q: 2 * (q - 1) + 1 / q - 1 + per_head * (q**-60 - 1), 0.1, 0.9999)
    assert np.exp(point.momentum) == approx([exact], rel=1e-9)
