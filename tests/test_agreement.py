"""The master equation, the samplers and the instantons share only the model, so each checks the others."""

import math
from functools import cache
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import fadeout
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.model import with_routes

EXAMPLES = Path(__file__).parents[1] / "examples"
# For each example: a size at which Gillespie runs are quick, one at which extinction is rare, and the first
# of three at which ln T is nearly linear.
SIZES = {
    "allee": (60, 400, 400),
    "bursts": (40, 200, 200),
    "closed_sis": (24, 120, 200),
    "pair_annihilation": (8, 40, 100),
    "seir": (10, 10, None),
    "sir_turnover": (80, 300, 150),
    "two_patches": (10, 40, 30),
}


def example(name, size):
    return fadeout.load_model(EXAMPLES / f"{name}.yaml", {"N": size})


@cache
def exact(name, size):
    return fadeout.extinction(example(name, size))


def agree(sampled, reference):
    """Whether the time, and each route that was sampled well, is within four standard errors."""
    pairs = [(sampled.ln_mean_time - reference.ln_mean_time, sampled.ln_mean_time_se)]
    for name, route in sampled.routes.items():
        if reference.routes[name].ln_probability > math.log(0.1) or route.ln_probability_se < 0.2:
            pairs.append(
                (route.ln_probability - reference.routes[name].ln_probability, route.ln_probability_se)
            )
    return all(abs(difference) <= 4 * se + 1e-6 < 1 for difference, se in pairs)


def slope(ln_time, size):
    """S in ln T = S N + b ln N + c, from the sizes N, 2N and 4N."""
    return (ln_time(4 * size) - 2 * ln_time(2 * size) + ln_time(size)) / size


def test_every_example_is_covered():
    assert {path.stem for path in EXAMPLES.glob("*.yaml") if "reactions:" in path.read_text()} == {
        *SIZES,
        "measles",
    }


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize(("method", "column"), [("ssa", 0), ("ffs", 1)])
def test_sampling_agrees_with_the_master_equation(name, method, column):
    size = SIZES[name][column]
    assert agree(fadeout.extinction(example(name, size), method=method), exact(name, size))


@pytest.mark.parametrize("method", ["ssa", "ffs"])
def test_a_slightly_different_model_does_not_agree(method):
    other = example("closed_sis", 24).with_parameters({"beta": 2.1})
    assert not agree(fadeout.extinction(other, method=method), exact("closed_sis", 24))


@pytest.mark.parametrize("name", [name for name in SIZES if SIZES[name][2]])
def test_the_action_is_the_slope_of_the_exact_time(name):
    size = SIZES[name][2]
    action = instantons(example(name, size)).action
    assert slope(lambda n: exact(name, n).ln_mean_time, size) == pytest.approx(action, rel=0.02)


def test_three_species_action_is_the_slope_of_the_sampled_time():
    """The master equation cannot reach large sizes here."""
    action = instantons(example("seir", 100)).action
    small, large = (fadeout.extinction(example("seir", n), method="ffs").ln_mean_time for n in (80, 160))
    # T goes as exp(S N)/sqrt(N). Two times, each good to 5%, leave S a standard error of 0.0009.
    assert (large - small + math.log(2) / 2) / 80 == pytest.approx(action, abs=0.0036)


@pytest.mark.slow
def test_three_species_where_extinction_is_rare():
    assert agree(fadeout.extinction(example("seir", 50), method="ffs"), exact("seir", 50))


@pytest.mark.parametrize("order_parameter", ["E + 2*I", {"E": 1, "I": 1}])
def test_a_chosen_order_parameter_changes_the_sample_but_not_the_answer(order_parameter):
    model = example("seir", 60)
    chosen = fadeout.extinction(model, method="ffs", order_parameter=order_parameter)
    automatic = fadeout.extinction(model, method="ffs")
    assert 0 < abs(chosen.ln_mean_time - automatic.ln_mean_time) < 4 * math.hypot(0.05, 0.05)


def test_risk_through_a_catastrophe():
    model = fadeout.load_model(
        EXAMPLES.parent / "config/models/verhulst_step.yaml", {"B": 1.5, "tc": 10, "T": 2, "N": 60}
    )
    sampled = fadeout.risk(model, until=30, method="ssa")
    assert sampled.ln_probability == pytest.approx(
        fadeout.risk(model, until=30).ln_probability, abs=4 * sampled.ln_probability_se
    )
    model = model.with_parameters({"tc": 40})
    found = slope(lambda n: -fadeout.risk(model.with_parameters({"N": n}), until=90).ln_probability, 1500)
    assert found == pytest.approx(fadeout.risk(model, until=90, method="wkb").action, rel=0.02)


# Rates are parameters, so that networks of one shape share a compiled kernel.
@st.composite
def one_species(draw):
    """Births in litters, deaths, and crowding that kills one or two."""
    litter, killed = draw(st.integers(1, 3)), draw(st.integers(1, 2))
    growth = draw(st.floats(1.5, 3))
    values = {"b": growth / litter, "c": (growth - 1) / killed * draw(st.floats(0.7, 1.4))}
    reactions = {f"A -> {1 + litter} A": "b*A", "A -> 0": "A", f"2 A -> {2 - killed} A": "c*A*(A - 1)/N"}
    return values, reactions, "species: {A: attractor}"


@st.composite
def two_species(draw):
    """Two logistic populations that compete, exchange migrants, or of which one feeds on the other."""
    values = {"a": draw(st.floats(1.8, 2.6)), "b": draw(st.floats(1.8, 2.6)), "k": draw(st.floats(0.1, 0.4))}
    reactions = {"A -> 2 A": "a*A", "A -> 0": "A + A^2/N", "B -> 2 B": "b*B", "B -> 0": "B + B^2/N"}
    either = "\nextinction: {first: [A], second: [B]}"
    coupling, routes = draw(
        st.sampled_from(
            [
                ({"A + B -> B": "k*A*B/N", "A + B -> A": "k*A*B/N"}, either),
                ({"A -> B": "k*A", "B -> A": "k*B"}, ""),
                ({"A + B -> 2 B": "k*A*B/(2*N)"}, either),
            ]
        )
    )
    return values, reactions | coupling, "species: {A: attractor, B: attractor}" + routes


def build(folder, network, size):
    values, reactions, rest = network
    lines = [f"- {{reaction: {reaction}, rate: {rate}}}" for reaction, rate in reactions.items()]
    path = folder.mktemp("network") / "random.yaml"
    path.write_text("\n".join(["size: N", f"parameters: {values | {'N': size}}", rest, "reactions:", *lines]))
    return fadeout.load_model(path)


def seeded(examples):
    return settings(
        derandomize=True, deadline=None, database=None, max_examples=examples, phases=[Phase.generate]
    )


@seeded(12)
@given(one_species() | two_species())
@pytest.mark.long
def test_samplers_agree_with_the_master_equation_on_random_networks(tmp_path_factory, network):
    model = build(tmp_path_factory, network, 7)
    assert agree(fadeout.extinction(model, method="ssa"), fadeout.extinction(model))
    model = model.with_parameters({"N": 25})
    assert agree(fadeout.extinction(model, method="ffs"), fadeout.extinction(model))


@seeded(8)
@given(one_species() | two_species())
def test_the_action_is_the_slope_on_random_networks(tmp_path_factory, network):
    model = build(tmp_path_factory, network, 100)
    barrier = instantons(model)
    size = 200 if len(model.species) == 1 else 25
    found = slope(lambda n: fadeout.extinction(model.with_parameters({"N": n})).ln_mean_time, size)
    # The 1/N term of ln T, and a second route of nearly equal action, bend the line by a few tenths.
    assert found == pytest.approx(barrier.action, abs=0.5 / size)


@st.composite
def conditions(draw):
    """One or two routes, each a few deviations from the attractor, of which the second may be a corner."""
    low, high = draw(st.floats(0.25, 0.5)), draw(st.floats(1.5, 1.75))
    weight, second = draw(st.sampled_from([0.5, 1, 2])), draw(st.sampled_from(["or", "and", "own"]))
    fall = f"A + {weight}*B <= {low}*({{A}} + {weight}*{{B}})"
    if second == "own":
        return {"fall": fall, "rise": f"A >= {high}*{{A}}"}
    return {"event": f"{fall} {second} " + (f"B >= {high}*{{B}}" if second == "or" else "A <= 0.6*{A}")}


@seeded(6)
@given(two_species(), conditions())
@pytest.mark.long
def test_all_methods_agree_on_random_conditions(tmp_path_factory, network, routes):
    def model(size):
        plain = build(tmp_path_factory, network, size)
        counts = dict(zip(plain.species, plain.start.tolist(), strict=True))
        return with_routes(plain, {name: text.format(**counts) for name, text in routes.items()})

    small, large = model(15), model(120)
    assert agree(fadeout.extinction(small, method="ssa"), fadeout.extinction(small))
    exact = fadeout.extinction(large)
    try:
        assert agree(fadeout.extinction(large, method="ffs", rel_error=0.1), exact)
    except fadeout.MethodError as refusal:
        # Without migration, one species may linger alone, short of the routes.
        assert "single attractor" in str(refusal) and "A -> B" not in network[1]
        # The runs that do so can only lengthen the mean time.
        assert 120 * instantons(large).action < exact.ln_mean_time + 4
        return
    barrier = instantons(large)
    # Without a prefactor, ln T and N S differ by about the logarithm of the size.
    estimate, slack = (
        (120 * barrier.action, 4) if barrier.ln_mean_time is None else (barrier.ln_mean_time, 0.5)
    )
    assert abs(estimate - exact.ln_mean_time) < slack
