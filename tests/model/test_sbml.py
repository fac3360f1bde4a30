import math
import re
import sys

import libsbml
import pytest

from fadeout.errors import InputError
from fadeout.model import load_model


def mathml(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def sbml(law="k*X", extra=""):
    """X is an amount; Y and the boundary species Food are concentrations in a cell of size 4."""
    flags = 'compartment="cell" constant="false" hasOnlySubstanceUnits="{}" boundaryCondition="{}"'.format
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">
<model id="m" name="Größe">
<listOfCompartments>
<compartment id="cell" spatialDimensions="3" size="4" constant="true"/>
</listOfCompartments>
<listOfSpecies>
<species id="X" initialAmount="10" {flags("true", "false")}/>
<species id="Y" initialConcentration="2" {flags("false", "false")}/>
<species id="Food" initialAmount="0.5" {flags("false", "true")}/>
</listOfSpecies>
<listOfParameters>
<parameter id="k" value="3" constant="true"/><parameter id="q" constant="false"/>
</listOfParameters>
<listOfReactions><reaction id="r" reversible="false" fast="false">
<listOfReactants>
<speciesReference species="X" stoichiometry="2" constant="true"/>
<speciesReference species="Food" stoichiometry="1" constant="true"/>
</listOfReactants>
<listOfProducts><speciesReference id="made" species="Y" stoichiometry="1" constant="true"/></listOfProducts>
<kineticLaw>{mathml(law)}</kineticLaw>
</reaction></listOfReactions>{extra}
</model></sbml>"""


def rule(variable, formula, kind="assignmentRule"):
    return f'<listOfRules><{kind} variable="{variable}">{mathml(formula)}</{kind}></listOfRules>'


def assignments(**formulas):
    items = (f'<initialAssignment symbol="{k}">{mathml(f)}</initialAssignment>' for k, f in formulas.items())
    return f"<listOfInitialAssignments>{''.join(items)}</listOfInitialAssignments>"


def functions(**bodies):
    items = (f'<functionDefinition id="{k}">{mathml(f)}</functionDefinition>' for k, f in bodies.items())
    return f"<listOfFunctionDefinitions>{''.join(items)}</listOfFunctionDefinitions>"


@pytest.fixture
def load(tmp_path):
    def load(text, parameters=None, encoding="utf-8", name="m.xml"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return load_model(tmp_path / name, parameters)

    return load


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
    document = libsbml.readSBMLFromString(sbml("k*X*Y"))
    assert document.setLevelAndVersion(level, version, False)
    assert rate(load(libsbml.writeSBMLToString(document))) == 90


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
    model = load(sbml("t*X").replace('id="k"', 'id="t"'))
    assert not model.time_dependent
    assert rate(model, 9.0) == 18


def reversible(law):
    return sbml(law).replace('reversible="false"', 'reversible="true"')


def test_a_one_way_law_may_be_flagged_reversible(load):
    assert rate(load(reversible("k*X*(X - 1)"))) == 90


EVENT = f"""<listOfEvents><event id="reset" useValuesFromTriggerTime="true">
<trigger initialValue="true" persistent="true">{mathml("time > 1")}</trigger></event></listOfEvents>"""
PACKAGE = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level='
DOUBLING = {f"f{i + 1}": f"lambda(x, f{i}(x) + f{i}(x))" for i in range(40)}
REFUSED = {
    "event 'reset': events are not supported": sbml(extra=EVENT),
    "rateRule 'q': this rule is not supported": sbml(extra=rule("q", "1", "rateRule")),
    "assignmentRule 'Food'": sbml(extra=rule("Food", "1")),
    "assignmentRule 'cell'": sbml(extra=rule("cell", "1 + time")),
    "algebraicRule": sbml(extra=f"<listOfRules><algebraicRule>{mathml('q')}</algebraicRule></listOfRules>"),
    "constraints": sbml(
        extra=f"<listOfConstraints><constraint>{mathml('X > 1')}</constraint></listOfConstraints>"
    ),
    "initialAssignment 'made'": sbml(extra=assignments(made="2")),
    "'delay' is not supported": sbml("delay(X, 1)"),
    "'floor' is not supported": sbml("floor(X)"),
    "needs an <otherwise>": sbml("piecewise(1, X > 0)"),
    "reaction 'r': fast reactions": sbml().replace('fast="false"', 'fast="true"'),
    "a reversible reaction's net rate": reversible("k*X - Y"),
    "write each as its own reaction": reversible("k*X + -1*Y"),
    "conversion factors": sbml().replace('id="m"', 'id="m" conversionFactor="k"'),
    "species 'X': conversion": sbml().replace('id="X"', 'id="X" conversionFactor="k"'),
    "stoichiometry of 'X' must be set to a whole number": sbml().replace('metry="2"', 'metry="1.5"'),
    "initial amount 0.001 is not a whole number": sbml().replace('Amount="10"', 'Amount="0.001"'),
    "package 'comp'": sbml().replace("level=", PACKAGE),
    "package 'odd'": sbml().replace("level=", PACKAGE.replace("comp", "odd")),
    "parameter 'q' has no finite value": sbml("q"),
    "compartment 'cell' has no finite value": sbml().replace(' size="4"', ""),
    "unknown name 'kk'; did you mean 'k'?": sbml("kk"),
    "no kinetic law": re.sub("<kineticLaw>.*</kineticLaw>", "", sbml(), flags=re.S),
    "used twice": sbml().replace('id="q"', 'id="X"'),
    "refers to itself": sbml("q", rule("q", "q + 1")),
    "limit of 500": sbml("f40(X)", functions(f0="lambda(x, x)", **DOUBLING)),
    "cannot take 2 arguments": sbml("f(X, X)", functions(f="lambda(x, x)")),
    "the rate is -30": sbml("-k*X"),
    "not valid SBML": sbml().replace('value="3"', 'value="0,3"'),
    "not valid XML": sbml()[:-9],
    "not SBML": "<html/>",
    "DOCTYPE": '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml/>',
    "limit of 100 levels": "<sbml>" * 10_000,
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
