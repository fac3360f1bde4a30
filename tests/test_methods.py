"""`auto`, refusals, warnings and `critical`."""

import math
import re
from functools import partial

import pytest

import fadeout
from fadeout.methods.registry import METHODS
from fadeout.model.reachability import Reach


def test_auto_is_the_exact_method_where_that_can_answer(shipped):
    model = shipped("founders")
    assert fadeout.extinction(model) == fadeout.extinction(model, method="exact")
    assert fadeout.extinction(model).choice is None


def test_auto_samples_what_is_too_large_and_says_why(shipped):
    result = fadeout.extinction(shipped("ring5", N=12), rel_error=0.1)
    assert (result.method, result.ln_mean_time_se <= 0.1) == ("ssa", True)
    assert "exact: too large" in result.choice
    rare = fadeout.extinction(shipped("ring5", N=70), rel_error=0.2)
    assert rare.method == "ffs"


def test_auto_with_no_method_left_gives_every_reason(network):
    names = "ABCDE"
    reactions = [f"{a} -> 2 {a}: 2*{a}*(1 + exp(-t))" for a in names] + [
        f"{a} -> 0: {a} + {a}^2/1e9" for a in names
    ]
    with pytest.raises(fadeout.MethodError, match="no method can answer") as caught:
        fadeout.extinction(network(dict.fromkeys(names, 10**9), *reactions), sensitivity=True)
    assert sorted(", ".join(re.findall(r"\n  ([\w, ]+): ", str(caught.value))).split(", ")) == sorted(METHODS)
    assert "period:" in str(caught.value)


@pytest.mark.parametrize(
    ("name", "method", "cause"),
    [
        ("moran", "wkb", "runs straight"),
        ("may_leonard", "wkb", "heteroclinic"),
        ("switching_logistic", "wkb", "G stays of order one"),
        ("verhulst_step", "exact", "period:"),
    ],
)
@pytest.mark.long
def test_a_refusal_names_its_cause_and_its_advice_leads_to_an_answer(shipped, name, method, cause):
    model = shipped(name, N=12)
    with pytest.raises(fadeout.MethodError, match=cause) as caught:
        fadeout.extinction(model, method=method)
    (others,) = re.findall(r"Leave out --method to try the others \((.*)\)$", str(caught.value))
    assert method != fadeout.extinction(model, rel_error=0.2).method in others.split(", ")


@pytest.mark.parametrize("method", ["ssa", "ffs"])
def test_samplers_say_that_they_have_no_sensitivities(shipped, method):
    with pytest.raises(fadeout.MethodError, match=r"cannot give sensitivities\. .* \(exact, wkb\)$"):
        fadeout.extinction(shipped("sis"), method=method, sensitivity=True)


def test_a_route_that_cannot_be_met_is_not_a_silent_zero(shipped):
    with pytest.warns(
        fadeout.FadeoutWarning, match=r"meets the route 'all' .* species are S, I, R; .*--route"
    ):
        assert fadeout.risk(shipped("sir"), until=10).ln_probability == -math.inf
    found = fadeout.risk(shipped("sir", {"gone": "I"}), until=10)
    assert math.exp(found.ln_probability) == pytest.approx(0.433665, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "ssa", "ffs"])
def test_a_risk_that_is_provably_zero_is_so_by_every_method(network, method):
    closed = network({"A": 5}, "A -> 0: A", routes={"up": "A > 9"})
    late = network({"A": 5}, "A -> 0: A*step(t - 10)")
    for model in closed, late:
        with pytest.warns(fadeout.FadeoutWarning, match="no sequence of reactions meets"):
            risk, curve = (ask(model, until=5, method=method) for ask in (fadeout.risk, fadeout.survival))
        assert (risk.ln_probability, risk.ln_survival, curve.ln_probability[-1]) == (-math.inf, 0, -math.inf)
        assert (risk.ln_probability_se is None) == (curve.ln_probability_se is None) == (method == "auto")


def test_an_exponent_alone_is_not_offered_as_the_answer(shipped):
    with pytest.raises(fadeout.MethodError, match=r"too large.*the others \(ssa, ffs\)$"):
        fadeout.risk(shipped("ring5"), until=5, method="exact")


def test_a_missing_attractor_is_not_blamed_on_the_methods(network):
    with pytest.raises(fadeout.MethodError, match=r"no attractor.* starting count for each species$"):
        fadeout.extinction(network({"A": "attractor"}, "A -> 0: A"))


def test_wkb_says_when_the_start_is_outside_the_basin(shipped):
    with pytest.warns(fadeout.FadeoutWarning, match="may seldom reach"):
        assert not fadeout.extinction(shipped("founders"), method="wkb").start_in_basin


@pytest.mark.parametrize("method", ["exact", "ssa", "ffs"])
def test_a_rate_in_an_empty_population_is_zero(shipped, network, method):
    model = shipped("empty_population", {"empty": "S, I, R"})
    twin = network(
        {"S": 5, "I": 2, "R": 0},
        *("S + I -> 2 I: 2*S*I/max(S + I + R, 1)", "I -> R: I", "S -> 0: S/2", "I -> 0: I/2", "R -> 0: R/2"),
    )
    result = fadeout.extinction(model, method=method)
    error = 3.5 * (result.ln_mean_time_se or 1e-6)
    assert result.ln_mean_time == pytest.approx(fadeout.extinction(twin).ln_mean_time, abs=error)


def test_runs_go_on_through_an_empty_population(shipped, network):
    assert not fadeout.simulate(shipped("empty_population"), until=60, runs=50).counts[:, -1].any()
    model = network({"S": 0, "I": 0}, "0 -> S: step(t - 1)", "S + I -> 2 I: (2 + cos(t))/(S + I)*S*I")
    assert fadeout.simulate(model, until=11, runs=400).counts[:, -1, 0].mean() == pytest.approx(10, abs=0.6)


def test_an_overflow_is_called_one(shipped):
    with pytest.raises(fadeout.InputError, match="the rate overflows"):
        shipped("hill_overflow")


@pytest.fixture(scope="module")
def decay(network):
    """Five individuals take a mean time of 137/60 over k, and are gone by t with (1 - exp(-k t))^5."""
    return network({"A": 5}, "A -> 0: k*A", k=1)


@pytest.mark.parametrize("method", ["auto", "ssa"])
@pytest.mark.parametrize(
    ("wanted", "value"),
    [({"mean_time": 10}, 13.7 / 60), ({"risk": 0.3, "until": 2}, -math.log(1 - 0.3**0.2) / 2)],
)
def test_the_critical_rate_has_its_closed_form(decay, method, wanted, value):
    found = fadeout.critical(decay, parameter="k", between=(0.1, 3), method=method, **wanted)
    assert (found.value_se is None) == (method == "auto")
    assert abs(found.value - value) < (3.5 * found.value_se if found.value_se else 1e-5) < 0.2 * value


@pytest.mark.parametrize("between", [(20, 400), (20, 1e6), (100.5, 1e4), (121.2, 122.7)])
def test_a_capacity_is_solved_for_among_whole_numbers_in_any_range(shipped, between):
    model = shipped("sis", R0=1.5)
    with pytest.warns(fadeout.FadeoutWarning, match="jumps past 10000"):
        size = fadeout.critical(model, parameter="N", between=between, mean_time=1e4).value
    assert size == 122
    below, at = (fadeout.extinction(model.with_parameters({"N": n})).ln_mean_time for n in (size - 1, size))
    assert below < math.log(1e4) <= at


@pytest.mark.filterwarnings("ignore::fadeout.FadeoutWarning")
@pytest.mark.parametrize("method", ["exact", "ssa"])
def test_the_least_number_of_founders(network, method):
    """All of n are gone by t = 1 with the probability 0.632^n, which passes 0.05 between 6 and 7."""
    model = network({"A": "n"}, "A -> 0: k*A", k=1, n=1)
    assert (
        fadeout.critical(model, parameter="n", between=(0, 20), risk=0.05, until=1, method=method).value == 7
    )


def test_a_root_at_an_end_of_the_range(network):
    model = network({"A": 1}, "A -> 0: k*A", k=1)
    for between in (0.5, 1), (1, 2):
        assert fadeout.critical(model, parameter="k", between=between, mean_time=1).value == pytest.approx(1)


def test_only_a_count_is_rounded_to_a_whole_number(network):
    """The harmonic numbers pass 5.5 at 137."""
    density = network({"A": "100*x"}, "A -> 0: A", x=1)
    with pytest.warns(fadeout.FadeoutWarning, match="at x = 1.365, from 5.494 to 5.501"):
        fadeout.critical(density, parameter="x", between=(0, 5), mean_time=5.5)
    negative = network({"A": 5}, "A -> 0: (1 + k)*A", "A -> 2 A: (1.5 - k)*A/10", k=1)
    with pytest.raises(fadeout.InputError, match=r"not negative \(at k = 1\.\d+\)"):
        fadeout.critical(negative, parameter="k", between=(0, 4), mean_time=0.9)


MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'.format
CLOCK = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
EVENT = f"""<event id="at_{{0}}"><trigger>{MATH(f"<apply><geq/>{CLOCK}<ci>{{0}}</ci></apply>")}</trigger>
<listOfEventAssignments><eventAssignment variable="k">{MATH("<cn>{1}</cn>")}</eventAssignment>
</listOfEventAssignments></event>""".format
CULLS = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfCompartments><compartment id="c" size="1"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="c" initialAmount="1"/></listOfSpecies>
<listOfParameters><parameter id="k" value="0" constant="false"/><parameter id="hard" value="1"/>
<parameter id="soft" value="2"/></listOfParameters>
<listOfReactions><reaction id="death" reversible="false">
<listOfReactants><speciesReference species="A"/></listOfReactants>
<kineticLaw>{MATH("<apply><times/><ci>k</ci><ci>A</ci></apply>")}</kineticLaw></reaction></listOfReactions>
<listOfEvents>{EVENT("hard", 1)}{EVENT("soft", 0.1)}</listOfEvents></model></sbml>"""


@pytest.mark.filterwarnings("ignore::fadeout.FadeoutWarning")
def test_the_search_may_move_one_event_past_another(tmp_path):
    """Once hard > soft = 2, the hazard by t = 4 is (hard - 2)/10 + 4 - hard."""
    pytest.importorskip("libsbml")
    (tmp_path / "m.xml").write_text(CULLS)
    model = fadeout.load_model(tmp_path / "m.xml")
    found = fadeout.critical(model, parameter="hard", between=(2.5, 3.9), risk=1 - math.exp(-1.1), until=4)
    assert found.value == pytest.approx(3, rel=1e-4)


def test_a_root_next_to_an_optimum_or_to_an_end_with_no_answer(network, decay):
    peaked = network({"A": 1}, "A -> 0: A*(0.01 + (x - 5.3)^2)", x=1)
    assert fadeout.critical(peaked, parameter="x", between=(0, 10), mean_time=20).value == pytest.approx(5.1)
    assert fadeout.critical(decay, parameter="k", between=(0, 3), mean_time=10).value == pytest.approx(
        13.7 / 60
    )


def test_other_routes_leave_the_start_where_it_was(shipped):
    with pytest.raises(fadeout.InputError, match=r"\(A=72\) already meet the route 'high'"):
        fadeout.risk(shipped("allee", {"high": "A >= 60"}), until=10)
    assert shipped("allee", {"high": "A >= 100"}).start.tolist() == [72]


def test_a_threshold_on_a_share_of_a_huge_population(network):
    model = network({"I": 1}, "I -> 2 I: 2*I", "I -> 0: I", routes={"lost": "I", "big": "I/M >= 5e-9"}, M=8e9)
    assert fadeout.extinction(model).routes["big"].ln_probability == pytest.approx(math.log(0.5))
    assert Reach(model, model.start).routes().all()


@pytest.mark.slow
def test_the_error_of_a_sampled_root_covers_it(decay):
    options = {"parameter": "k", "between": (0.01, 10), "mean_time": 10, "method": "ssa"}
    roots = [fadeout.critical(decay, seed=seed, **options) for seed in range(100)]
    assert 88 <= sum(abs(root.value - 13.7 / 60) < 2 * root.value_se for root in roots) < 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"mean_time": 1e4},
            r"no k in this range .* between 0\.7611 at k = 3 and 22\.83 at k = 0\.1",
        ),
        ({}, "either a mean time, or a risk"),
        ({"risk": 0.5}, "either a mean time, or a risk"),
        ({"risk": 1.5, "until": 1}, "between 0 and 1"),
        ({"mean_time": 1, "between": (1, 1)}, "two different numbers"),
        ({"mean_time": 1, "parameter": "K"}, "did you mean 'k'"),
    ],
)
def test_bad_searches(decay, options, message):
    with pytest.raises(fadeout.InputError, match=message):
        fadeout.critical(decay, **{"parameter": "k", "between": (0.1, 3)} | options)


@pytest.mark.parametrize("method", ["ssa", "ffs"])
@pytest.mark.parametrize("ask", [fadeout.extinction, partial(fadeout.risk, until=2)])
def test_the_wanted_error_holds_for_a_route_of_a_few_per_cent(network, method, ask):
    model = network({"A": 1, "B": 1}, "A -> 0: A", "B -> 0: 0.03*B", routes={"usual": "A", "seldom": "B"})
    exact, found = (ask(model, method=name, rel_error=0.05).routes["seldom"] for name in ("exact", method))
    assert found.ln_probability_se <= 0.05 and (found.ln_mean_time_se or 0) <= 0.05
    assert abs(found.ln_probability - exact.ln_probability) < 3.5 * found.ln_probability_se


def test_a_long_ring_is_refused_by_the_exact_method(network):
    reactions = [text for i in range(400) for text in (f"A{i} -> A{(i + 1) % 400}: A{i}", f"A{i} -> 0: A{i}")]
    with pytest.raises(fadeout.MethodError, match="400 species vary independently"):
        fadeout.extinction(network({f"A{i}": 3 * (i == 0) for i in range(400)}, *reactions), method="exact")
