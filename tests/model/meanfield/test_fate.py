import numpy as np
import pytest
from scipy.integrate import quad

from fadeout.errors import InputError, MethodError
from fadeout.model import Model
from fadeout.model.meanfield.attractors import long_lived, outside_basin
from fadeout.model.meanfield.fate import fate
from fadeout.model.variants import with_start


def flow(model):
    return fate(model.mean_field, model.start.astype(float))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("sir_introduction", "settles"),
        ("founders", "ends"),
        ("moran", "ends"),
        ("may_leonard", "heteroclinic"),
    ],
)
def test_the_kinds_of_fate(shipped, name, kind):
    assert flow(shipped(name)).kind == kind


def test_growth_and_neutral_rest(shipped, network):
    assert flow(network({"A": 5}, "A -> 2 A: 2*A", "A -> 0: A")).kind == "grows"
    assert flow(shipped("moran", s=0)).kind == "stalls"


def test_small_neutral_cycles_have_the_period_of_the_linear_ones(network):
    found = flow(network({"R": 102, "F": 100}, "R -> 2 R: R", "R + F -> 2 F: R*F/100", "F -> 0: F"))
    assert (found.kind, found.period) == ("neutral", pytest.approx(2 * np.pi, rel=1e-3))


LOTKA = ("R -> 2 R: R", "R + F -> 2 F: R*F/100", "F -> 0: F")


def test_neutral_cycles_that_are_large_or_never_close(network):
    assert flow(network({"R": 500, "F": 100}, *LOTKA)).kind == "neutral"
    other = ("X -> 2 X: 2*X", "X + Y -> 2 Y: X*Y/50", "Y -> 0: Y")
    assert flow(network({"R": 150, "F": 100, "X": 170, "Y": 100}, *LOTKA, *other)).kind == "neutral"


@pytest.mark.long
def test_seasons_leave_neutral_cycles_neutral():
    reactions = [("R -> 2 R", "R*(1 + 0.1*cos(2*pi*t))"), *(text.split(": ") for text in LOTKA[1:])]
    with pytest.raises(MethodError, match="neutral cycles"):
        _ = Model.build(species={"R": 102, "F": 100}, reactions=reactions, period=1).cycle


@pytest.mark.long
@pytest.mark.parametrize(
    ("alpha", "beta", "kind"),
    [(0.8, 1.19, "settles"), (0.8, 1.2, "neutral"), (0.8, 1.22, "heteroclinic"), (0.5, 3, "heteroclinic")],
)
def test_three_competitors_change_their_fate_where_alpha_plus_beta_is_2(network, alpha, beta, kind):
    """May and Leonard's model."""
    births = (f"{a} -> 2 {a}: {a}" for a in "ABC")
    deaths = (f"{a} -> 0: {a}*({a} + {alpha}*{b} + {beta}*{c})/1000" for a, b, c in ("ABC", "BCA", "CAB"))
    assert flow(network({"A": 400, "B": 300, "C": 250}, *births, *deaths)).kind == kind


@pytest.mark.long
@pytest.mark.parametrize(("capacity", "start"), [(3020, (1050, 700)), (20000, (2500, 200))])
def test_limit_cycles_that_attract_weakly_or_linger_at_a_capacity(network, capacity, start):
    """Rosenzweig and MacArthur's model, whose Hopf bifurcation is at a capacity of 3000."""
    reactions = ("R -> 2 R: R", f"R -> 0: R*R/{capacity}", "R + F -> 2 F: 2*R*F/(1000 + R)", "F -> 0: F")
    assert network(dict(zip("RF", start, strict=True)), *reactions).cycle is not None


def test_chaos(network):
    """The food chain of Hastings and Powell, Ecology 72, 896 (1991)."""
    model = network(
        {"X": 800, "Y": 200, "Z": 9000},
        *("X -> 2 X: X", "X -> 0: X^2/1000", "X + Y -> 2 Y: 5*X*Y/(1000 + 3*X)", "Y -> 0: 0.4*Y"),
        *("Y + Z -> 2 Z: 0.1*Y*Z/(1000 + 2*Y)", "Z -> 0: 0.01*Z"),
    )
    assert flow(model).kind == "irregular"


def test_a_start_outside_the_basin_or_past_a_deep_trough(shipped):
    def doubt(model):
        return outside_basin(model.mean_field, long_lived(model.mean_field)[0])

    assert "runs straight" in doubt(shipped("founders"))
    assert "within one individual" in doubt(shipped("sir_introduction"))
    assert doubt(with_start(shipped("founders"), {"A": 110})) is None


def test_the_attractor_of_a_limit_cycle_is_on_it(shipped):
    model = with_start(shipped("limit_cycle"), {"R": None, "F": None})
    cycle = model.cycle
    assert np.abs(model.start - cycle.path[0]).max() <= 0.5
    assert model.mean_field.flow(cycle.path[0], cycle.times) == pytest.approx(cycle.path, rel=1e-4)
    # In a plane the multiplier is the exponential of the divergence along the cycle (Liouville).
    divergence = np.trace(model.mean_field.jacobian(cycle.path), axis1=1, axis2=2)
    assert np.log(cycle.multipliers) == pytest.approx([np.trapezoid(divergence, cycle.times)], rel=1e-2)


def test_a_forced_cycle_has_the_closed_form_of_the_logistic_equation(shipped):
    def beta(t):
        return 1.5 * (1 + 0.3 * np.cos(2 * np.pi * t / 5))

    # 1/x obeys a linear equation.
    gain = quad(lambda t: beta(t) * np.exp(-quad(lambda s: beta(s) - 1, t, 5)[0]), 0, 5)[0]
    cycle = shipped("sis_seasonal").cycle
    assert cycle.path[0] == pytest.approx([100 * (1 - np.exp(-2.5)) / gain], rel=1e-5)
    assert (cycle.repeats, cycle.relaxation) == (1, pytest.approx(2, rel=1e-3))
    with pytest.raises(MethodError, match="runs straight"):
        _ = shipped("sis_seasonal", R0=0.8).cycle


def test_seasonal_measles_repeats_every_second_year(shipped):
    assert shipped("measles_seasonal").cycle.repeats == 2


@pytest.mark.parametrize(
    ("rate", "when"),
    [
        ("cos(2*pi*t/4)", "5"),
        ("exp(-(t - 5000)^2)", "499"),
        ("step(t - 700)", "70"),
        ("cos(1.2566*t)", ""),
        ("step(t - 2)*step(2.2 - t)", "7"),
        ("step(t - 30*60)*step(30*60 + 0.5 - t)", "1800"),
        ("step(cos(2*pi*t/5) - 0.9)*step(t - 1e7)", "100000"),
        ("1e-10*t", ""),
    ],
)
def test_a_period_that_the_rates_lack_is_refused_with_a_time(rate, when):
    with pytest.raises(InputError, match=rf"period: the rates do not repeat after 5: .* and t={when}"):
        Model.build(species={"A": 5}, reactions=[("A -> 0", f"A*(2 + {rate})")], period=5)


def test_a_period_follows_its_parameter_and_is_saved(shipped, tmp_path):
    model = shipped("sis_seasonal")
    assert model.with_parameters({"year": 7}).season == 7
    model.save(tmp_path / "m.yaml")
    assert "period: year" in (tmp_path / "m.yaml").read_text()
    assert Model.build(species={"A": 5}, reactions=[("A -> 0", "A*step(cos(2*pi*t))")], period=1).season == 1
