"""The kernel of large networks, against that of small ones and against the master equation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from solvers import first_passage, forward_flux

from fadeout import InputError, Model
from fadeout.methods.sampling.gillespie.paths import extinction_times, simulate, trajectory
from fadeout.methods.sampling.kernel import batch, sparse

RATES = "0.7*{a}", "k*{a}*{b}/N", "{a}*({a} - 1)/N", "{a}*{b}/({a} + {b})", "k*{a}^2*exp(-{b}/N)/N"


@pytest.fixture
def kernel(monkeypatch):
    """Choose the kind of kernel, whatever the network."""
    return lambda kind: monkeypatch.setattr(batch, "_pays", lambda _: kind == "sparse")


def random_network(seed):
    random, names = np.random.default_rng(seed), ["A", "B", "C", "D"]
    reactions = [{"reaction": f"0 -> {name}", "rate": 0.3} for name in names]
    for n in range(random.integers(5, 16)):
        a, b = random.choice(names, 2, replace=False)
        product = random.choice(["0", b, f"{b} + {random.choice(names)}"], p=[0.45, 0.45, 0.1])
        reactions.append({"reaction": f"{a} -> {product}", "rate": RATES[n % 5].format(a=a, b=b)})
    routes = {"gone": ["A"], "low": "0.1*C + 0.2*D <= 0.9 and B < 12 or C >= 16"}
    return Model.build(
        species=dict.fromkeys(names, 9),
        reactions=reactions,
        parameters={"k": 1.3, "N": 20},
        extinction=routes,
    )


def ring(patches, reach=1):
    names = [f"X{n}" for n in range(patches)]
    reactions = []
    for n, x in enumerate(names):
        crowd = " + ".join(names[(n + m) % patches] for m in range(reach))
        reactions += [
            {"reaction": f"{x} -> 2 {x}", "rate": f"{2 + n / 100}*{x}"},
            {"reaction": f"{x} -> 0", "rate": f"{x}*({crowd})/10"},
            {"reaction": f"{x} -> {names[n - 1]}", "rate": x},
        ]
    return Model.build(species=dict.fromkeys(names, 20), reactions=reactions)


@pytest.mark.parametrize("seed", range(2))
def test_both_kernels_give_the_same_runs(kernel, seed):
    model, found = random_network(seed), {}
    for kind in "dense", "sparse":
        kernel(kind)
        found[kind] = extinction_times(model, runs=300, seed=seed, until=40)
    assert (found["dense"].routes >= 0).any()
    assert np.array_equal(found["dense"].routes, found["sparse"].routes)
    assert np.array_equal(found["dense"].events, found["sparse"].events)
    assert np.allclose(found["dense"].times, found["sparse"].times, rtol=1e-12, atol=0)
    path = trajectory(model, seed=seed, run=7, until=40)
    assert len(path.times) == 1 + found["dense"].events[7]
    assert {tuple(jump) for jump in np.diff(path.counts, axis=0)} <= set(map(tuple, model.changes))


def test_a_large_network_takes_it_unless_most_rates_change_at_once():
    assert sparse.Network(ring(40)).pays
    assert not sparse.Network(ring(4)).pays
    assert not sparse.Network(ring(10, reach=10)).pays


def test_the_source_does_not_grow_with_the_network_and_holds_nothing_of_the_users():
    small, large = (sparse.Network(ring(n)).source(batch.SINGLE, "routes") for n in (20, 60))
    assert small == large
    assert "X1" not in large and "2.01" not in large


def test_runs_do_not_depend_on_threads_or_lanes():
    def sample(**options):
        return simulate(ring(30), until=3, points=40, **{"runs": 21, "seed": 6} | options).counts

    expected = sample()
    assert np.array_equal(sample(threads=2), expected)
    assert np.array_equal(sample(runs=2), expected[:2])
    assert not np.array_equal(sample(seed=7), expected)


def test_new_parameter_values_are_used(kernel, network):
    kernel("sparse")
    model = network({"A": 1000}, "A -> 0: k*A", k=1.0)
    for rate in 1.0, 3.0:
        left = simulate(replace(model, parameters={"k": rate}), until=1, points=2, runs=64, seed=1).counts
        assert left[:, -1].mean() == pytest.approx(1000 * math.exp(-rate), rel=0.05)
    assert not simulate(model, until=100, points=2, runs=64, seed=1).counts[:, -1].any()


@pytest.mark.parametrize("reaction", ["A -> 0: k*(A - 2.5)", "A -> 0: k"])
def test_a_fault_is_reported_as_for_a_small_network(kernel, network, reaction):
    model, messages = network({"A": 9}, reaction, k=1.0), []
    for kind in "dense", "sparse":
        kernel(kind)
        with pytest.raises(InputError) as caught:
            simulate(model, until=100, points=2, runs=1, seed=1)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_forward_flux_on_it_matches_the_master_equation(kernel, shipped):
    kernel("sparse")
    model = shipped("predator_prey", N=40)
    found, exact = forward_flux(model, rel_error=0.05, seed=1), first_passage(model)
    assert abs(found.ln_mean_time - exact.ln_mean_time) < 3 * found.ln_mean_time_se
    wrong = first_passage(shipped("predator_prey", N=46))
    assert abs(found.ln_mean_time - wrong.ln_mean_time) > 3 * found.ln_mean_time_se
