import math
import re
import sys
import warnings
from pathlib import Path

import pytest
from model.formats.documents import assignments, at_level, functions, mathml, rule, sbml
from solvers import first_passage

import fadeout
from fadeout.errors import FadeoutError, FadeoutWarning, InputError
from fadeout.model.reachability import Reach
from fadeout.model.timing import partition

pytestmark = pytest.mark.filterwarnings("error::fadeout.errors.FadeoutWarning")


def rate(model, time=0.0):
    return model.propensities([6, 20], time)[0]


def test_a_plain_network(load):
    model = load(sbml())
    assert (model.species, model.routes) == (("X", "Y"), {"all": ("X", "Y")})
    assert model.start.tolist() == [10, 8]
    assert model.changes.tolist() == [[-2, 1]]
    assert load(sbml(), {"cell": 8}).start.tolist() == [10, 16]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_found_by_content_in_any_encoding(load, encoding):
    assert load(sbml(), encoding=encoding, name="model.txt") == load(sbml())


@pytest.mark.parametrize(("level", "version"), [(2, 4), (3, 2)])
def test_other_levels(load, level, version):
    text = at_level(sbml("k*X*Y").replace('id="m"', 'id="m" substanceUnits="item"'), level, version)
    assert rate(load(text)) == 90


@pytest.mark.parametrize(
    ("law", "value"),
    [
        ("cell*k*Y*Food", 4 * 3 * 5 * 0.125),
        ("X*(X - 1)/2 + -k", 12),
        ("X^2 + root(3, 8) + sqrt(4) + log10(100) + log(2, 8) + ln(exponentiale)", 46),
        ("sinh(1) + cosh(1) + tan(pi/4)", math.e + 1),
        ("k*time", 6),
        ("piecewise(1, X < 6, 2, X <= 6, 3)", 2),
        ("piecewise(1, X > 6 || time != 2, 2, X >= 6 && !(k == 4), 3)", 2),
        ("piecewise(1, 1 < time < 2, 3)", 3),
        ("made*k", 3),
        ("piecewise(1, X, 2)", 1),
        ("piecewise(1, -k, 2)", 1),
        ("piecewise(1, X - 6, 2)", 2),
        ("piecewise(1, X && k, 2)", 1),
        ("piecewise(1, X && 0, 2)", 2),
        ("piecewise(1, X || k, 2)", 1),
        ("piecewise(1, 0 || X - 6, 2)", 2),
        ("piecewise(1, !X, 2)", 2),
        ("piecewise(1, !(X - 6), 2)", 1),
        ("piecewise(1, xor(X, k), 2)", 2),
        ("piecewise(1, xor(X, 0, k, 0.5), 2)", 1),
        ("(X && k) + 2*(X || k) + 4*!k", 3),
    ],
)
def test_formulas(load, law, value):
    assert rate(load(sbml(law)), 2.0) == pytest.approx(value)


def test_a_local_parameter_hides_a_global_one_and_can_be_set(load):
    local = '<listOfLocalParameters><localParameter id="k" value="7"/></listOfLocalParameters></kineticLaw>'
    text = sbml("k*X + q", rule("q", "k")).replace("</kineticLaw>", local)
    assert [rate(load(text)), rate(load(text, {"r_k": 1}))] == [45, 9]


def test_functions_bind_their_own_arguments(load):
    extra = functions(f="lambda(k, X, k/X)", g="lambda(X, k, f(X, k) + 1)")
    assert rate(load(sbml("g(X, k)", extra))) == 3


def test_initial_assignments_use_starting_values_and_follow_parameters(load):
    model = load(sbml("q*X", assignments(X="4*k", Y="X/2", q="X + time")), {"k": 5})
    assert model.start.tolist() == [20, 40]
    assert rate(model, 9.0) == 120


def test_an_id_called_t_is_not_the_time(load):
    with pytest.warns(FadeoutWarning, match="'t' is reserved for the time, so it is renamed 't_'"):
        model = load(sbml("t*X").replace('id="k"', 'id="t"'), {"t": 4})
    assert not model.time_dependent
    assert rate(model, 9.0) == 24


def reversible(law):
    return sbml(law).replace('reversible="false"', 'reversible="true"')


@pytest.mark.parametrize(
    ("law", "value"),
    [("k*X*(X - 1)", 90), ("(4 - k)*X", 6), ("piecewise(X, Y > 1, 0)", 6), ("X*(1 - exp(-time))", 0)],
)
def test_a_one_way_law_may_be_flagged_reversible(load, law, value):
    assert rate(load(reversible(law))) == value


def test_a_difference_that_a_conserved_total_keeps_positive(load):
    with pytest.warns(FadeoutWarning, match="read as running one way"):
        load(reversible("X*(13 - cell*Y)"))
    with pytest.raises(InputError, match="net rate"):
        load(reversible("X*(10 - cell*Y)"))


@pytest.mark.parametrize(
    "law",
    [
        "(cell - k)*X",
        "X*(k - 1)",
        "-(k - cell)*X",
        "cell*X + -1*k*X",
        "q*X",
        "(cell - piecewise(k, time < 1, 0))*X",
    ],
)
def test_a_net_rate_that_stays_positive_gets_a_warning(load, law):
    text = sbml(law, rule("q", "cell - k"))
    with pytest.warns(FadeoutWarning, match="net rate of two directions"):
        model = load(text.replace('reversible="false"', 'reversible="true"'))
    assert model.reactions == load(text).reactions


def test_a_factored_net_rate(shipped):
    with pytest.warns(FadeoutWarning, match="reaction 'r' .* net rate"):
        shipped("net_rate_factored")


def test_a_rate_rule_may_read_its_own_starting_value(shipped):
    # mu = (1 + exp(-t))/2, and each of five individuals survives with the probability exp(-integral of mu).
    exact = 5 * math.log1p(-math.exp(-5 - (1 - math.exp(-10)) / 2))
    model = shipped("rate_rule_initial_value")
    assert fadeout.risk(model, until=10).ln_probability == pytest.approx(exact, abs=1e-6)
    assert model.with_parameters({"mu": 4}).propensities([1], 1.0) == pytest.approx([2 + 2 / math.e])


def test_a_species_with_a_rate_rule_may_read_its_own_starting_value(load):
    model = load(sbml("Food", assignments(q="Food") + rule("Food", "3*q - Food", "rateRule")))
    assert rate(model, 2.0) == pytest.approx(0.125 * (3 - 2 * math.exp(-2)))


def test_a_species_in_a_level_1_formula_is_a_concentration(shipped, load):
    warnings.filterwarnings("ignore", ".*in moles")
    model = shipped("level1")
    # Twenty individuals that each die at the rate 1.
    assert math.exp(first_passage(model).ln_mean_time) == pytest.approx(sum(1 / n for n in range(1, 21)))
    text = Path(model.source).read_text()
    assert load(at_level(text, 2, 4)).reactions == model.reactions
    # Level 1 gives a compartment the volume 1 by default.
    assert load(text.replace(' volume="10"', "")).propensities([7]) == [7]


def test_a_unit_of_many_individuals_gets_a_warning_unless_it_is_the_scale(shipped, load):
    with pytest.warns(FadeoutWarning, match="units of 1000 individuals.* one individual; --scale 1000 "):
        text = Path(shipped("thousands").source).read_text()
    assert load(text, scale=1000).start == [5000]
    with pytest.warns(FadeoutWarning, match="units of 1000 individuals, but 1 is read as 10 individuals"):
        load(text, scale=10)
    with pytest.warns(FadeoutWarning, match="units of 12 individuals"):
        load(text.replace('scale="3" multiplier="1"', 'scale="0" multiplier="12"'))
    assert load(text.replace('scale="3" multiplier="1"', 'scale="3" multiplier="0.001"')).start == [5]


def test_a_number_as_a_condition(shipped):
    # Ten individuals that each die at the rate 3: the mean time is H_10/3.
    assert math.exp(first_passage(shipped("number_as_condition")).ln_mean_time) == pytest.approx(
        0.97632, abs=5e-6
    )


def test_a_number_is_a_condition_through_functions_too(load):
    extra = functions(choose="lambda(c, a, b, piecewise(a, c, b))", same="lambda(x, x)", no="lambda(x, !x)")
    laws = ("choose(X, 1, 2)", "choose(X - 6, 1, 2)", "piecewise(1, same(X), 2)", "choose(no(k), 1, 2)")
    assert [rate(load(sbml(law, extra))) for law in laws] == [1, 2, 1, 2]


def test_a_species_defined_by_a_rule_is_written_out(load, shipped):
    model = load(sbml("Food", rule("Food", "X + Y + time")))
    assert (rate(model, 2.0), dict(model.held)) == (13, {})
    assert shipped("total_by_rule").propensities([30, 10]) == pytest.approx([15, 10])


def test_a_compartment_may_have_a_constant_rule(load):
    model = load(sbml("Y", rule("cell", "k + 2")))
    assert (model.start.tolist(), rate(model)) == ([10, 10], 4)


def test_floor_and_ceiling_of_parameters_follow_them_or_refuse(load):
    text = sbml("X*ceil(k/2) - floor(-k/2)", assignments(X="floor(3.5*k)"))
    assert (load(text).start[0], rate(load(text))) == (10, 14)
    assert (load(text, {"k": 6}).start[0], rate(load(text, {"k": 6}))) == (21, 21)
    assert load(text).with_parameters({"k": 3.1}).start[0] == 10
    for value in (2.8, 3.2):
        with pytest.raises(InputError, match="change the value of a floor"):
            load(text).with_parameters({"k": value})


@pytest.mark.parametrize(
    ("slope", "value"),
    [("0", 3), ("cell", 11), ("-k/cell", 3 * math.exp(-0.5)), ("(1 - k)/cell", 1 + 2 * math.exp(-0.5))],
)
def test_a_linear_rate_rule_is_solved(load, slope, value):
    assert rate(load(sbml("k", rule("k", slope, "rateRule"))), 2.0) == pytest.approx(value)


def test_a_boundary_species_may_decay_by_a_rate_rule(load):
    model = load(sbml("Food", rule("Food", "-k*Food", "rateRule")), scale=10)
    assert rate(model, 2.0) == pytest.approx(10 * 0.125 * math.exp(-6))


def test_pieces_without_an_otherwise(load):
    with pytest.warns(FadeoutWarning, match="0 where no piece applies"):
        model = load(sbml("piecewise(1, time < 1, 2, time < 2)"))
    assert [rate(model, time) for time in (0.5, 1.5, 2.5)] == [1, 2, 0]


@pytest.mark.parametrize(
    "piece", ["sqrt(time - 1)", "(time - 1)^0.5", "4/(time - k)", "2*ln(time - 1)/ln(4)"]
)
def test_a_piece_need_not_exist_where_it_does_not_apply(load, piece):
    model = load(sbml(f"X*piecewise(1, time < 4, {piece})"))
    assert [rate(model, time) for time in (0, 3, 5)] == pytest.approx([6, 6, 12])
    assert len(partition(model, 0, 10)) < 5000


def test_a_year_of_weekly_pieces(load):
    weeks = " + ".join(f"piecewise(1, time - k > {i}*cell, 0)" for i in range(52))
    assert rate(load(sbml("piecewise(X, time - cell*q < 2, 2*X)", rule("q", weeks))), 10.5) == 12


def test_a_source_needs_no_amount(load):
    assert load(sbml().replace(' initialAmount="0.5"', "")).reactions == load(sbml()).reactions


def test_a_route_that_cannot_be_met_shows_the_species_and_the_option(shipped):
    model = shipped("sir")
    with pytest.raises(FadeoutError, match=r"species are S, I, R.*--route"):
        Reach(model, model.start).require_routes()


CONSTRAINT = f"<listOfConstraints><constraint>{mathml('X > 1')}</constraint></listOfConstraints>"
PACKAGE = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level='
SUBMODEL = '<comp:listOfSubmodels><comp:submodel comp:id="s" comp:modelRef="m"/></comp:listOfSubmodels>'
PORT = '<comp:listOfPorts><comp:port comp:id="p" comp:idRef="k"/></comp:listOfPorts>'
ODD = PACKAGE.replace("comp", "odd")
FBC = 'xmlns:fbc="http://www.sbml.org/sbml/level3/version1/fbc/version2" fbc:required="false" level='
OBJECTIVE = '<fbc:objective fbc:id="o" fbc:type="maximize"><fbc:listOfFluxObjectives/></fbc:objective>'
HARMLESS = {
    "are ignored: 'fbc'": sbml(extra="<fbc:listOfObjectives/>").replace("level=", FBC),
    "ignored: 'fbc'": sbml(extra=f"<fbc:listOfObjectives>{OBJECTIVE}</fbc:listOfObjectives>").replace(
        "level=", FBC
    ),
    # libsbml itself has written this attribute, without declaring its prefix.
    "are ignored: 'layout_L2'": sbml().replace("level=", 'layout_L2:required="false" level='),
    "in units of mass": sbml().replace('id="m"', 'id="m" substanceUnits="kilogram"'),
    "constraints are ignored": sbml(extra=CONSTRAINT),
    "are ignored: 'comp'": sbml(extra=PORT).replace("level=", PACKAGE),
    "are ignored: 'odd'": sbml().replace("level=", ODD),
    "rate rules, so they are ignored: 'q'": sbml(extra=rule("q", "X", "rateRule")),
    "rate rules, so they are ignored: 'Food'": sbml(extra=rule("Food", "X", "rateRule")),
    "stoichiometry is missing": sbml().replace(' stoichiometry="1"', ""),
    "'constant' is missing": re.sub(' constant="\\w+"', "", sbml()),
    "'fast' is missing": sbml().replace(' fast="false"', ""),
    "'reversible' is missing": sbml().replace(' reversible="false"', ""),
    "'boundaryCondition' is missing": sbml().replace(' boundaryCondition="false"', ""),
    "'hasOnlySubstanceUnits' is missing": sbml().replace(' hasOnlySubstanceUnits="false"', ""),
    "in moles": sbml().replace('id="m"', 'id="m" substanceUnits="mole"'),
}


@pytest.mark.parametrize("message", HARMLESS)
def test_what_changes_nothing_gets_one_warning(load, message):
    with pytest.warns(FadeoutWarning, match=rf"m\.xml: .*{re.escape(message)}") as caught:
        model = load(HARMLESS[message])
    assert len(caught) == 1
    assert (model.reactions, model.initial) == (load(sbml()).reactions, load(sbml()).initial)


@pytest.mark.parametrize(
    "uri",
    [
        "http://projects.eml.org/bcb/sbml/level2",
        "http://projects.eml.org/bcb/sbml/render/level2",
        "http://www.sbml.org/sbml/level3/version1/layout/version1",
    ],
)
def test_no_annotation_or_empty_list_keeps_a_file_from_loading(load, uri):
    layout = '<annotation><lay:listOfLayouts>\n<lay:layout id="l"/>\n</lay:listOfLayouts></annotation>'
    text = sbml(extra="<listOfRules/>").replace("level=", f'xmlns:lay="{uri}" level=')
    text = text.replace("<listOfCompartments>", f"<notes>a &lt; b</notes>{2 * layout}<listOfCompartments>")
    assert load(text) == load(sbml())


def test_the_package_for_extended_math_still_gives_its_functions(load):
    with pytest.warns(FadeoutWarning, match="packages change nothing"):
        model = load(sbml("max(X, k)").replace("level=", PACKAGE.replace("comp", "l3v2extendedmath")))
    assert rate(model) == 6


def test_a_message_gives_the_line_in_the_file_as_written(load):
    text = sbml("kk").replace("level=", FBC)
    left_out = f"<notes>\n\n</notes><fbc:listOfObjectives>\n{OBJECTIVE}\n</fbc:listOfObjectives><!--\n-->"
    text = text.replace("<listOfCompartments>", f"{left_out}<listOfCompartments>")
    line = text[: text.index("<reaction ")].count("\n") + 1
    with pytest.raises(InputError, match=rf"m\.xml:{line}: reaction 'r'"):
        load(text)


def test_dashes_are_made_plain_in_numbers_but_not_in_comments(load):
    text = (
        sbml().replace('value="3"', 'value="30e−1"').replace("<listOfSpecies>", "<!-- —— --><listOfSpecies>")
    )
    assert load(text) == load(sbml())


def test_a_compartment_without_a_size(load):
    with pytest.warns(FadeoutWarning, match="'cell' has no size, which is taken as 1"):
        assert load(sbml().replace(' size="4"', "")).start.tolist() == [10, 2]


DOUBLING = {f"f{i + 1}": f"lambda(x, f{i}(x) + f{i}(x))" for i in range(40)}
DRAW = '<annotation><distribution xmlns="http://sbml.org/annotations/distribution"/></annotation>'


def merged(*lists):
    return re.sub(r"</(listOf\w+)><\1>", "", "".join(lists))


REFUSED = {
    "'q' is defined on line": sbml("q*X", merged(rule("q", "1"), rule("q", "2", "rateRule"))),
    "'X' is defined on line": sbml(extra=merged(assignments(X="1"), assignments(X="2"))),
    "'f' is defined on line": sbml(extra=merged(functions(f="lambda(x, x)"), functions(f="lambda(x, 1)"))),
    "at most one instance of each": sbml(extra=rule("q", "1") + rule("k", "2")),
    "'RNORMAL' draws a random number": sbml("RNORMAL(k, 1)*X", functions(RNORMAL="lambda(m, s, m)")).replace(
        'id="RNORMAL">', f'id="RNORMAL">{DRAW}'
    ),
    "rateRule 'k': a rate rule gives no jumps": sbml(extra=rule("k", "X", "rateRule")),
    "rateRule 'Food'": sbml("Food", rule("Food", "Food*(1 - Food)", "rateRule")),
    "linear in its own variable": sbml(extra=merged(rule("k", "q", "rateRule"), rule("q", "-k", "rateRule"))),
    "with constant factors": sbml(extra=rule("k", "k*time", "rateRule")),
    "rateRule 'cell': a compartment whose size changes": sbml(extra=rule("cell", "1", "rateRule")),
    "'floor' is not supported of 'k(t)'": sbml(extra=rule("k", "floor(k)", "rateRule")),
    "'ceiling' is not supported of 't'": sbml("X*ceil(time/k)"),
    "'X' is set by a rule": sbml(extra=rule("X", "1")),
    "assignmentRule 'cell': a compartment whose size changes": sbml(extra=rule("cell", "1 + time")),
    "assignmentRule 'made'": sbml(extra=rule("made", "2")),
    "algebraicRule": sbml(extra=f"<listOfRules><algebraicRule>{mathml('q')}</algebraicRule></listOfRules>"),
    "initialAssignment 'made'": sbml(extra=assignments(made="2")),
    "'delay' is not supported": sbml("delay(X, 1)"),
    "'floor' is not supported": sbml("floor(X)"),
    "reaction 'r': fast reactions": sbml().replace('fast="false"', 'fast="true"'),
    "a reversible reaction's net rate": reversible("k*X - Y"),
    "write each as its own reaction": reversible("k*X + -1*Y"),
    "conversion factors": sbml().replace('id="m"', 'id="m" conversionFactor="k"'),
    "species 'X': conversion": sbml().replace('id="X"', 'id="X" conversionFactor="k"'),
    "stoichiometry of 'X' must be set to a whole number": sbml().replace('metry="2"', 'metry="1.5"'),
    "initial amount 0.001 is not a whole number": sbml().replace('Amount="10"', 'Amount="0.001"'),
    "package 'comp'": sbml(extra=SUBMODEL).replace("level=", PACKAGE),
    "package 'odd'": sbml().replace("level=", ODD).replace('id="X"', 'id="X" odd:twist="2"'),
    "parameter 'q' has no finite value": sbml("q"),
    "unknown name 'kk'; did you mean 'k'?": sbml("kk"),
    "no kinetic law": re.sub("<kineticLaw>.*</kineticLaw>", "", sbml(), flags=re.S),
    "used twice": sbml().replace('id="q"', 'id="X"'),
    "refers to itself": sbml("q", rule("q", "q + 1")),
    "limit of 5000": sbml("f40(X)", functions(f0="lambda(x, x)", **DOUBLING)),
    "cannot take 2 arguments": sbml("f(X, X)", functions(f="lambda(x, x)")),
    "the rate is -30 at the start, so it is a net rate": sbml("-k*X"),
    "not valid SBML": sbml().replace('value="3"', 'value="0,3"'),
    "not valid XML": sbml()[:-9],
    "not SBML": "<html/>",
    "DOCTYPE": '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml/>',
    "limit of 200 levels": "<sbml>" * 10_000,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused_by_name(load, message):
    with pytest.raises(InputError, match=rf"m\.xml.*{re.escape(message)}"):
        load(REFUSED[message])


def test_without_the_extra(load, monkeypatch):
    text = sbml()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match="needs python-libsbml"):
        load(text)
