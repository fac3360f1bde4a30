import math

import pytest
from model.formats.documents import sbml
from solvers import first_passage

from fadeout.errors import FadeoutWarning, InputError
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.model import Model

pytestmark = pytest.mark.filterwarnings("error::fadeout.errors.FadeoutWarning")

FRACTIONS = sbml("cell*k*X*Y").replace('Amount="10"', 'Amount="0.002"')


def reaction(name, side, law):
    return f"""<reaction id="{name}" reversible="false">
<listOf{side}><speciesReference species="I" stoichiometry="1" constant="true"/></listOf{side}>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/>{law}</apply></math></kineticLaw>
</reaction>"""


SIS = f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model>
<listOfCompartments><compartment id="c" size="1" constant="true"/></listOfCompartments>
<listOfSpecies><species id="I" compartment="c" initialConcentration="0.5" hasOnlySubstanceUnits="false"
boundaryCondition="false" constant="false"/></listOfSpecies><listOfReactions>
{reaction("infection", "Products", "<cn>2</cn><ci>I</ci><apply><minus/><cn>1</cn><ci>I</ci></apply>")}
{reaction("recovery", "Reactants", "<ci>c</ci><ci>I</ci>")}
</listOfReactions></model></sbml>"""


def test_fractions_get_a_proposal_that_works(load):
    with pytest.raises(InputError, match=r"species 'X': the initial amount 0.002 .* --scale 1e3$"):
        load(FRACTIONS)
    model = load(FRACTIONS, scale=1e3)
    assert (model.size, model.start.tolist(), model.held_amounts) == ("K", [2, 8000], {"Food": 500})
    assert model.propensities([6, 20])[0] == pytest.approx(1e3 * 4 * 3 * 0.006 * 0.005)


def test_the_scale_is_a_parameter_like_any_other(load):
    model = load(FRACTIONS, scale=1e3)
    assert (
        model.with_parameters({"K": 5e3})
        == load(FRACTIONS, {"K": 5e3}, scale=1)
        == load(FRACTIONS, scale=5e3)
    )
    assert model.with_parameters({"K": 5e3}).start.tolist() == [10, 40000]


def test_a_scaled_model_is_the_one_in_counts_and_has_its_action(load):
    model = load(SIS, scale=32)
    counted = Model.build(species={"I": 16}, reactions=[("I -> 2 I", "2*I*(32 - I)/32"), ("I -> 0", "I")])
    assert first_passage(model).ln_mean_time == pytest.approx(first_passage(counted).ln_mean_time)
    assert instantons(model).action == pytest.approx(math.log(2) - 0.5, rel=1e-5)


@pytest.mark.parametrize(
    "law",
    [
        "X*X*Y/(k + X)",
        "k/X + 2",
        "exp(-X)*sqrt(Y) + X^2",
        "max(X*Y, 0.1) + abs(-X) + min(1/Y, k)",
        "piecewise(X, X*Y > 0.2, 3*Y) + piecewise(1, X > 2, 0)",
    ],
)
def test_a_rate_is_the_scale_times_the_law_at_count_over_scale(load, law):
    text = sbml(law).replace("version1/core", "version2/core").replace('version="1">', 'version="2">')
    text = text.replace(' fast="false"', "")
    plain = load(text)
    expected = 10 * plain.evaluate([plain.reactions[0].rate], [0.6, 2.0])
    assert load(text, scale=10).propensities([6, 20]) == pytest.approx(expected)


def test_a_remainder_vanishes_exactly(load):
    text = sbml("X*(1 - X - cell*Y)").replace('Amount="10"', 'Amount="0.5"').replace('tion="2"', 'tion="0"')
    assert not load(text, scale=100).propensities([[n, 100 - n] for n in range(101)]).any()


def test_a_scale_that_loses_a_species(load):
    with pytest.warns(FadeoutWarning, match=r"m\.xml: .* rounded to 0: X = 0.2; .* --scale 1e3"):
        assert load(FRACTIONS, scale=100).start.tolist() == [0, 800]


@pytest.mark.parametrize("amount", ["23382.3", "2338200.3"])
def test_large_counts_are_rounded(load, amount):
    with pytest.warns(FadeoutWarning, match=f"rounded to whole numbers: X = {amount}$"):
        assert load(sbml().replace('Amount="10"', f'Amount="{amount}"')).start[0] == int(amount[:-2])


def test_a_file_with_its_own_k(load):
    with pytest.warns(FadeoutWarning, match="the scale is the parameter K_"):
        model = load(sbml("K*X").replace('id="k"', 'id="K"'), scale=10)
    assert (model.size, model.parameters["K"], model.parameters["K_"]) == ("K_", 3, 10)


@pytest.mark.parametrize("scale", [0, -1, math.nan, math.inf, "many", True])
def test_bad_scales(load, scale):
    with pytest.raises(InputError, match=r"m\.xml: scale: "):
        load(FRACTIONS, scale=scale)


def test_yaml_has_no_scale(load):
    with pytest.raises(InputError, match="scale: this is only for SBML"):
        load("species: {A: 1}", name="m.yaml", scale=10)
