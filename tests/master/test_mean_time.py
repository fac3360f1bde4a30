import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from solvers import direct_extinction, first_passage

from fadeout.errors import ConvergenceError, InputError, MethodError, NoMeanTime
from fadeout.methods.master.linear import elimination

ROOT = Path(__file__).parents[2]


def ln_routes(result):
    return [route.ln_probability for route in result.routes.values()]


def birth_death_ln_time(births, deaths, start):
    """The textbook double sum, for rates at n = 1, 2, ..."""
    weights = np.append(0, np.cumsum(np.log(births[:-1]) - np.log(deaths[1:]), dtype=np.longdouble))
    tails = np.logaddexp.accumulate(weights[::-1])[::-1]
    return logsumexp((tails - weights - np.log(deaths))[:start].astype(float))


@pytest.mark.parametrize(
    ("m", "rate", "size", "expected"),
    [
        (1, 1.5, 1000, 71.400902),
        (1, 3, 10000, 4315.482465),
        (2, 4.5, 1000, 27.654848),
        (3, 7.75, 1000, 26.090358),
        (2, 4.01, 1000000, 87.140812),
    ],
)
def test_sis_references(shipped, m, rate, size, expected):
    result = first_passage(shipped(f"sis{m}", N=size, **{"lambda": rate}))
    assert result.ln_mean_time == pytest.approx(expected, abs=1e-6)
    assert result.method == "exact" and 0 < result.error < 1e-6


@pytest.mark.parametrize(
    ("a", "gamma", "size", "ln_time", "prey_first"),
    [
        pytest.param(2, 0.4, 120, 4.5288546, 0.26805001, marks=pytest.mark.slow),
        (2, 1.0, 100, 8.4308831, 1.0838409e-4),
        pytest.param(2, 1.8, 200, 4.4954650, 9.5021304e-35, marks=pytest.mark.slow),
        pytest.param(3, 1.5, 50, 13.4245576, 0.58136335, marks=pytest.mark.slow),
    ],
)
def test_predator_prey_references(shipped, a, gamma, size, ln_time, prey_first):
    result = first_passage(shipped("predator_prey", a=a, Gamma=gamma, N=size))
    assert result.ln_mean_time == pytest.approx(ln_time, abs=2e-7)
    assert result.routes["prey_first"].ln_probability == pytest.approx(math.log(prey_first), abs=2e-7)


def test_verhulst_reference(shipped):
    assert first_passage(shipped("verhulst")).ln_mean_time == pytest.approx(31.790082, abs=1e-6)


def test_a_time_of_e_to_the_4000_with_a_million_individuals(shipped):
    model, n = shipped("sis1", N=1e6, **{"lambda": 1.1}), np.arange(1.0, 200_000)
    expected = birth_death_ln_time(1.1 * n * (1 - n / 1e6), n, model.start[0])
    assert expected > 4000
    assert first_passage(model).ln_mean_time == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("start", [1, 30, 3000])
def test_a_start_below_an_allee_threshold_still_sees_the_far_attractor(network, start):
    model = network({"A": start}, "A -> 0: A + 9*A^3/1e6", "A -> 2 A: 9*A^2/1e3")
    n = np.arange(1.0, 5000)
    expected = birth_death_ln_time(9 * n**2 / 1e3, n + 9 * n**3 / 1e6, start)
    assert first_passage(model).ln_mean_time == pytest.approx(expected, abs=1e-6)


def test_closed_forms_without_an_attractor(network):
    death = first_passage(network({"A": 500}, "A -> 0: 2*A"))
    assert math.exp(death.ln_mean_time) == pytest.approx(sum(1 / (2 * n) for n in range(1, 501)), rel=1e-12)
    subcritical = first_passage(network({"A": 1}, "A -> 2 A: 0.999*A", "A -> 0: A"))
    assert math.exp(subcritical.ln_mean_time) == pytest.approx(-math.log(0.001) / 0.999, rel=1e-6)
    race = first_passage(
        network({"A": 400, "B": 1}, "A -> 0: A", "B -> 0: 9e3", routes={"a": ["A"], "b": ["B"]})
    )
    expected = sum(math.log(n / (n + 9e3)) for n in range(1, 401))
    assert expected < -1000 and ln_routes(race) == pytest.approx([expected, 0], abs=1e-9)


@pytest.mark.parametrize("size", [60, 100_000])
def test_a_conserved_total_changes_nothing(shipped, size):
    n = np.arange(1.0, size + 1)
    expected = birth_death_ln_time(2 * n * (1 - n / size), n, size // 2)
    assert first_passage(shipped("closed_sis", N=size)).ln_mean_time == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_two_species_far_below_the_smallest_double(network):
    """The total of A and B is a birth-death process, whichever way they turn into each other."""
    crowding = "(1 + (A + B)/9)"
    model = network(
        {"A": 100, "B": 100},
        *(f"{x} -> 2 {x}: 400*{x}*step(219 - A - B)" for x in "AB"),
        *(f"{x} -> 0: {x}*{crowding}" for x in "AB"),
        "A -> B: 30*A",
        "B -> A: 70*B",
    )
    n = np.arange(1.0, 221)
    expected = birth_death_ln_time(400 * n, n * (1 + n / 9), 200)
    assert expected > 750
    assert first_passage(model).ln_mean_time == pytest.approx(expected, abs=1e-6)


TWO_ROUTES = {"a": ["A"], "b": ["B"]}
FINITE = {
    "long jumps past 1e308": (
        {"A": 90},
        ["A -> 4 A: 1e5*A*step(300 - A)", "A -> 0: A", "2 A -> 0: A*(A - 1)"],
        None,
    ),
    "parity": ({"A": 20}, ["A -> 3 A: 30*A*step(99 - A)", "2 A -> 0: A*(A - 1)/2"], None),
    "integer capacity": ({"A": 3}, ["A -> 2 A: 9*A*(1 - A/60)", "A -> 0: A"], None),
    "closed SIR": ({"S": 14, "I": 1, "R": 0}, ["S + I -> 2 I: S*I/5", "I -> R: I"], {"over": ["I"]}),
    "weakly coupled patches": (
        {"A": 9, "B": 0},
        [*(f"{x} -> 2 {x}: 1e3*{x}*(9 - {x})" for x in "AB"), "A -> 0: A", "B -> 0: 2*B"]
        + [f"{x} -> {y}: 1e-22*{x}*step(8 - {y})" for x, y in ("AB", "BA")],
        None,
    ),
    "bistable competition": (
        {"A": 9, "B": 1},
        [f"{x} -> 2 {x}: 1e4*{x}*(9 - {x})/(1 + {y}^8)" for x, y in ("AB", "BA")]
        + ["A -> 0: (A - 1)^2 + 1e-40", "B -> 0: (B - 1)^2 + 1e-70"],
        TWO_ROUTES,
    ),
    "a route that is never first": (
        {"A": 3, "B": 2},
        ["A -> B: A", "B -> 0: B"],
        {"a": ["A"], "all": ["A", "B"]},
    ),
}


@pytest.mark.parametrize("name", FINITE)
def test_finite_chains_against_many_digits(network, dense, name):
    start, reactions, routes = FINITE[name]
    model = network(start, *reactions, routes=routes)
    ln_time, expected = dense(model).first_passage(digits=900)
    result = first_passage(model)
    assert result.ln_mean_time == pytest.approx(ln_time, abs=1e-9 + result.error)
    assert ln_routes(result) == pytest.approx(expected, abs=1e-9 + result.error)
    assert ln_time > 710 or "1e308" not in name


@settings(derandomize=True, deadline=None, max_examples=20)
@given(data=st.data(), count=st.integers(1, 3))
def test_random_networks_against_many_digits(network, dense, data, count):
    names, top = "ABC"[:count], (30, 7, 3)[count - 1]
    constant = st.integers(-12, 12).map(lambda power: 7.0**power)
    reactions = [f"{x} -> 0: {data.draw(constant)}*{x}" for x in names]
    for change in data.draw(st.lists(st.tuples(*[st.integers(-2, 3)] * count).filter(any), max_size=5)):
        sides = [
            " + ".join(f"{abs(c)} {x}" for c, x in zip(change, names, strict=True) if c * s > 0)
            for s in (-1, 1)
        ]
        fits = "*".join(f"step({x} + {c})*step({top - c} - {x})" for c, x in zip(change, names, strict=True))
        rate = f"{data.draw(constant)}*(1 + {data.draw(st.sampled_from(names))})*{fits}"
        reactions.append(f"{sides[0] or 0} -> {sides[1] or 0}: {rate}")
    routes = data.draw(st.sampled_from([None, {x.lower(): [x] for x in names}]))
    model = network({x: data.draw(st.integers(1, top)) for x in names}, *reactions, routes=routes)
    ln_time, expected = dense(model).first_passage(digits=400)
    result = first_passage(model)
    assert [result.ln_mean_time, *ln_routes(result)] == pytest.approx([ln_time, *expected], abs=1e-6)


EXAMPLES = {
    "allee": ({}, (300,)),
    "bursts": ({}, (400,)),
    "pair_annihilation": ({"N": 20}, (150,)),
    "seir": ({"N": 6}, (27, 14, 18)),
    "sir_turnover": ({"N": 150}, (240, 110)),
    "two_patches": ({}, (90, 70)),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_against_a_plain_box(shipped, plain_box, name):
    parameters, shape = EXAMPLES[name]
    model = shipped(name, **parameters)
    assert first_passage(model).ln_mean_time == pytest.approx(plain_box(model, shape)[0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.yaml")), ids=lambda path: path.stem)
def test_examples_as_shipped_are_within_their_error(shipped, path):
    if (model := shipped(path.stem)).time_dependent:
        pytest.skip("no mean time")
    if path.stem == "measles":
        pytest.skip("an example for the other methods, with 10^8 states")
    rough, fine = first_passage(model, rtol=1e-3), first_passage(model)
    assert rough.ln_mean_time == pytest.approx(fine.ln_mean_time, abs=rough.error + fine.error)


def test_both_species_dying_out_passes_through_a_second_metastable_state(shipped, plain_box):
    model = shipped("predator_prey", {"all": ("R", "F")}, Gamma=1, N=20)
    assert first_passage(model).ln_mean_time == pytest.approx(plain_box(model, (140, 110))[0], abs=1e-6)


def test_a_limit_cycle(network, plain_box):
    eaten = "R*F*2/(R + 8)"
    reactions = "R -> 2 R: R", "R -> 0: R^2/40", f"R + F -> 2 F: {eaten}", "F -> 0: F"
    model = network({"R": 10, "F": 8}, *reactions, routes={"prey": ["R"], "predators": ["F"]})
    assert first_passage(model).ln_mean_time == pytest.approx(plain_box(model, (130, 130))[0], abs=1e-6)


@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_the_reported_error_covers_the_true_one(shipped, rtol):
    result = first_passage(shipped("predator_prey"), rtol=rtol)
    assert abs(result.ln_mean_time - 4.5288546) < result.error + 1e-7 and result.error < rtol
    assert abs(ln_routes(result)[0] - math.log(0.26805001)) < result.error + 1e-7


@pytest.mark.parametrize(
    ("start", "reactions", "message"),
    [
        ({"A": 5}, ["A -> 0: A*(1 + t)"], "do not depend on t.*fadeout risk"),
        ({"A": 5}, ["A -> 2 A: A", "2 A -> A: A*(A - 1)"], "unreachable"),
        ({"A": 5}, ["A -> 3 A: A", "2 A -> 0: A*(A - 1)"], "unreachable"),
        ({"A": 5}, ["A -> 2 A: A"], "unreachable"),
        ({"A": 5, "B": 5}, ["A + B -> 2 A: A*B", "A + B -> 0: A*B"], "not certain.*B=0"),
        ({"A": 5}, ["A -> 2 A: 2*A", "A -> 0: A"], "without bound.*fadeout risk"),
        ({"A": 5}, ["A -> 2 A: A", "A -> 0: A"], "mean time is infinite"),
        ({"A": 5, "B": 5}, ["A -> A + B: 2*A", "B -> A + B: 2*B", "A -> 0: A", "B -> 0: B"], "without bound"),
        ({"A": 10**9}, ["A -> 0: A"], "too large.*limit"),
        (dict.fromkeys("ABCDEF", 200), [f"{x} -> 0: {x}" for x in "ABCDEF"], "too large"),
    ],
)
def test_refusals(network, start, reactions, message):
    with pytest.raises(MethodError, match=message) as refusal:
        first_passage(network(start, *reactions))
    assert isinstance(refusal.value, NoMeanTime) == (not message.startswith(("too large", "do not depend")))
    assert not re.search("ffs|ssa|wkb", str(refusal.value).split(": ", 1)[1])


def test_bad_input(network):
    with pytest.raises(InputError, match="already"):
        first_passage(network({"A": 0}, "0 -> A: 1", "A -> 0: A"))
    with pytest.raises(InputError, match="A=11"):
        first_passage(network({"A": 5}, "A -> 2 A: A*(1 - A/10.5)", "A -> 0: A"))
    with pytest.raises(InputError, match="rtol"):
        first_passage(network({"A": 5}, "A -> 0: A"), rtol=0)


def test_a_faulty_solve_is_caught(shipped, monkeypatch):
    left = elimination.Line.left
    monkeypatch.setattr(
        elimination.Line, "left", lambda self, b: left(self, b) * np.linspace(1, 1.01, len(b))
    )
    with pytest.raises(ConvergenceError):
        first_passage(shipped("sis1"))


def test_a_query_needs_no_heavy_imports():
    code = (
        "import sys; from fadeout import extinction, load_model, risk;"
        "model = load_model(sys.argv[1]); extinction(model); risk(model, until=5);"
        "sys.exit(any(name in sys.modules for name in ('numba', 'sympy', 'pandas', 'scipy.optimize')))"
    )
    subprocess.run([sys.executable, "-c", code, ROOT / "examples/bursts.yaml"], check=True)


def test_a_route_at_the_far_end_of_a_conserved_total(network):
    """Gambler's ruin."""
    model = network({"A": 900, "B": 9100}, "A + B -> 2 A: A*B", "A + B -> 2 B: 1.5*A*B", routes=TWO_ROUTES)
    assert ln_routes(first_passage(model)) == pytest.approx([0, -9100 * math.log(1.5)], abs=1e-6)


def test_a_route_behind_a_threshold_is_found(network):
    reactions = "A -> 2 A: A*step(59 - A)", "A -> 0: A", "B -> 0: B*step(A - 60)*1e12"
    model = network({"A": 3, "B": 1}, *reactions, routes=TWO_ROUTES)
    assert np.exp(ln_routes(first_passage(model))) == pytest.approx([0.95, 0.05], rel=1e-6)


def test_a_runaway_that_is_likelier_than_extinction_is_noticed(network):
    with pytest.raises(MethodError, match="without bound"):
        first_passage(network({"A": 200}, "A -> 2 A: 6*A + A^3/12000", "A -> 0: A + A^2/24"))


@pytest.mark.long
def test_a_model_with_no_scale_of_its_own_is_not_coarsened_for_ever(network):
    model = network(
        {"A": 1, "C": 0}, "A -> 2 A: 0.95*A", "A -> C: A", "C -> 0: 0.3*C", routes={"over": "A + C <= 0"}
    )
    sampled = direct_extinction(model, rel_error=0.005, seed=1)
    assert first_passage(model, rtol=1e-3).ln_mean_time == pytest.approx(sampled.ln_mean_time, abs=0.015)
