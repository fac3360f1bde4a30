from pathlib import Path

import numpy as np
import pytest

from fadeout.errors import InputError, MethodError
from fadeout.model import Model, load_model
from fadeout.model.meanfield import MeanField
from fadeout.model.meanfield.scaling import scaled_rates

ROOT = Path(__file__).parents[3]


@pytest.fixture
def one_species(tmp_path):
    def load(birth, death="n", start="attractor"):
        path = tmp_path / "m.yaml"
        path.write_text(
            f"size: N\nparameters: {{N: 100}}\nspecies: {{n: {start}}}\n"
            f"reactions: [{{reaction: n -> 2 n, rate: {birth}}}, {{reaction: n -> 0, rate: {death}}}]"
        )
        return load_model(path)

    return load


@pytest.mark.parametrize(
    ("rate", "limit"),
    [
        ("n*(n - 1)/(2*N)", lambda x: x**2 / 2),
        ("n*exp(-n/N) + 3", lambda x: x * np.exp(-x)),
        ("N*n^2/(N^2 + n^2)", lambda x: x**2 / (1 + x**2)),
        ("max(N - n, 0)*n/N", lambda x: np.maximum(1 - x, 0) * x),
        ("sqrt(n*N)", np.sqrt),
        ("n/N", np.zeros_like),
    ],
)
def test_large_size_limits(one_species, rate, limit):
    model, x = one_species(rate), np.array([[0.2], [0.7], [1.5]])
    assert model.evaluate(scaled_rates(model)[:1], x) == pytest.approx(limit(x))


@pytest.mark.parametrize(
    ("rate", "cause"),
    [("n^2", "no WKB limit"), ("exp(n)", "N inside 'exp'"), ("n*log(n + 1)", "N inside 'log'")],
)
def test_a_rate_without_a_limit_is_named(one_species, rate, cause):
    with pytest.raises(MethodError, match=rf"m\.yaml:4: reaction 1 .* {cause}"):
        scaled_rates(one_species(rate))


def test_fixed_points_of_the_allee_model():
    points = MeanField(load_model(ROOT / "examples/allee.yaml")).fixed_points()
    gap = 50 * np.sqrt(1 - 4 / 5)
    assert [point.counts[0] for point in points] == pytest.approx([0, 50 - gap, 50 + gap])
    assert [(p.stable, p.extinct) for p in points] == [(True, True), (False, False), (True, False)]


def test_the_endemic_focus_has_the_eigenvalues_of_the_closed_form():
    free, endemic = MeanField(load_model(ROOT / "examples/sir_turnover.yaml")).fixed_points()[::-1]
    assert (free.kind, endemic.kind) == ("saddle", "stable focus")
    assert np.sort(endemic.eigenvalues) == pytest.approx(np.sort(np.roots([1, 0.2 * 3, 0.2 * 2])))


def test_a_conserved_total_is_kept():
    points = MeanField(load_model(ROOT / "examples/closed_sis.yaml", {"beta": 3})).fixed_points()
    assert np.array([point.counts for point in points]) == pytest.approx(np.array([[20, 40], [60, 0]]))
    assert points[0].eigenvalues == pytest.approx([-2])


def test_the_flow_is_the_logistic_curve(one_species):
    times = np.linspace(0, 8, 9)
    flow = MeanField(one_species("2*n", "n + n^2/N")).flow([1], times)
    assert flow[:, 0] == pytest.approx(100 / (1 + 99 * np.exp(-times)), rel=1e-7)


@pytest.mark.parametrize("birth", ["n/2", "2*n"])
def test_decline_and_growth_have_no_attractor(one_species, birth):
    with pytest.raises(MethodError, match="no attractor"):
        _ = one_species(birth).start


def test_a_negative_rate_is_blamed_before_the_missing_attractor(one_species):
    with pytest.raises(InputError, match=r"reaction 1 .* the rate is -"):
        _ = one_species("-2*n", "n + n^2/N").start


def test_two_attractors_need_starting_counts(one_species):
    with pytest.raises(InputError, match="several attractors"):
        _ = one_species("7*n + 7*n^3/N^2 + 8*n", "7*n + 14*n^2/N + n^4/N^3").start


@pytest.mark.parametrize("size", range(4, 800, 88))
def test_an_attractor_half_way_between_counts_rounds_up(size):
    model = load_model(ROOT / "config/models/sis1.yaml", {"lambda": 1.6, "N": size})
    assert model.start.tolist() == [(3 * size + 4) // 8]


def test_an_attractor_next_to_its_capacity(one_species):
    assert one_species("1e3*n*(N - n)/N", "1e-3*n").start.tolist() == [100]


def test_the_saddle_between_the_two_states_of_schloegls_model(one_species):
    points = one_species("6*N + 6*n^2/N", "11*n + n^3/N^2", start="N").mean_field.fixed_points()
    assert [point.counts[0] for point in points] == pytest.approx([100, 200, 300])


@pytest.mark.long
def test_the_endemic_state_of_forty_patches_is_found():
    def patch(i):
        near = f"I{i} + 0.02*(I{(i + 1) % 40} + I{(i - 1) % 40})"
        yield f"S{i} -> E{i}", f"{2 + 0.6 * np.sin(i)}*S{i}*({near})/N"
        yield from ((f"0 -> S{i}", "0.05*N"), (f"E{i} -> I{i}", f"E{i}"), (f"I{i} -> 0", f"I{i}"))
        yield from ((f"{kind}{i} -> 0", f"0.05*{kind}{i}") for kind in "SE")

    species = {f"{kind}{i}": "N" if kind == "S" else 0 for i in range(40) for kind in "SEI"} | {"I0": 1}
    reactions = [reaction for i in range(40) for reaction in patch(i)]
    model = Model.build(species=species, reactions=reactions, parameters={"N": 1000}, size="N")
    assert any(point.stable and point.counts.all() for point in model.mean_field.fixed_points())


def test_an_endemic_state_far_above_the_size_is_found(network):
    reactions = ("0 -> S: 85*N", "S -> 0: 85*S", "S -> I: 0.16*S*I/N", "I -> 0: 0.048*I")
    model = network({"S": "attractor", "I": "attractor"}, *reactions, N=1000)
    (endemic,) = (point for point in MeanField(model).fixed_points() if point.stable)
    assert endemic.counts == pytest.approx([300, 85 * 700 / 0.048])
