"""The test-suite script, on an immigration-death case whose law is Poisson."""

import math
import runpy
from pathlib import Path

import pytest
from click.testing import CliRunner
from model.formats.documents import mathml

from fadeout.cli import commands
from fadeout.io.tables import read_table

MATH = '<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">{}</math></kineticLaw>'.format
SBML = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfUnitDefinitions><unitDefinition id="substance">
<listOfUnits><unit kind="item"/></listOfUnits></unitDefinition></listOfUnitDefinitions>
<listOfCompartments><compartment id="c"/></listOfCompartments>
<listOfSpecies>
<species id="X" compartment="c" initialAmount="0" hasOnlySubstanceUnits="true"/>
<species id="Pool" compartment="c" initialAmount="5" hasOnlySubstanceUnits="true" boundaryCondition="true"/>
</listOfSpecies>
<listOfReactions>
<reaction id="arrival"><listOfReactants><speciesReference species="Pool"/></listOfReactants>
<listOfProducts><speciesReference species="X"/></listOfProducts>{MATH("<ci>Pool</ci>")}</reaction>
<reaction id="death"><listOfReactants><speciesReference species="X"/></listOfReactants>
{MATH("<ci>X</ci>")}</reaction>
</listOfReactions></model></sbml>"""
SETTINGS = "duration: 10\nsteps: 10\nvariables: X, Pool\nmeanRange: (-3, 3)\nsdRange: (-5, 5)\n"


def check(folder):
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts/dsmts.py"))
    return CliRunner().invoke(script["main"], [str(folder)])


@pytest.mark.parametrize(
    ("mean", "sd", "pool", "status"), [(1, 1, 5, 0), (1.03, 1, 5, 1), (1, 1.08, 5, 1), (1, 1, 4, 1)]
)
def test_only_the_right_moments_pass(tmp_path, mean, sd, pool, status):
    means = [5 * (1 - math.exp(-t)) for t in range(11)]
    rows = [f"{t},{mean * m},{sd * math.sqrt(m)},{pool},0" for t, m in enumerate(means)]
    (tmp_path / "1-results.csv").write_text("\n".join(["time,X-mean,X-sd,Pool-mean,Pool-sd", *rows]))
    (tmp_path / "1-settings.txt").write_text(SETTINGS)
    (tmp_path / "1-sbml-l2v4.xml").write_text(SBML)
    result = check(tmp_path)
    assert result.exit_code == status
    assert f"{'FAILED' if status else 'Passed'}: 1 cases run" in result.output


RULES = """<listOfRules><assignmentRule variable="Pool">{}</assignmentRule></listOfRules><listOfReactions>"""


def write_case(folder, name, text=SBML, settings=SETTINGS, pool=lambda t, mean: (5, 0)):
    means = [5 * (1 - math.exp(-t)) for t in range(11)]
    rows = [",".join(map(str, (t, m, math.sqrt(m), *pool(t, m)))) for t, m in enumerate(means)]
    (folder / f"{name}-results.csv").write_text("\n".join(["time,X-mean,X-sd,Pool-mean,Pool-sd", *rows]))
    (folder / f"{name}-settings.txt").write_text(settings)
    (folder / f"{name}-sbml-l2v4.xml").write_text(text)


@pytest.mark.parametrize(("factor", "status"), [(6, 0), (2, 1)])
def test_a_species_with_a_rule_is_scored(tmp_path, factor, status):
    # The rule gives a concentration, in a compartment of size 3.
    text = SBML.replace("<ci>Pool</ci>", "<cn>5</cn>").replace('id="c"', 'id="c" size="3"')
    text = text.replace('hasOnlySubstanceUnits="true" boundaryCondition', "boundaryCondition")
    text = text.replace("<listOfReactions>", RULES.format(mathml("2*X + time")))
    write_case(tmp_path, "1", text, pool=lambda t, mean: (factor * mean + 3 * t, factor * math.sqrt(mean)))
    result = check(tmp_path)
    assert result.exit_code == status
    assert "1 cases run, 0 refused, 0 not scored" in result.output


def test_a_case_that_cannot_be_scored_is_named_and_the_rest_go_on(tmp_path):
    broken = [
        SETTINGS + "concentration: X",
        SETTINGS.replace("Pool", "Z"),
        SETTINGS.replace("steps: 10", "steps: 5"),
        SETTINGS.replace("duration", "span"),
    ]
    for number, settings in enumerate([*broken, SETTINGS]):
        write_case(tmp_path, number, settings=settings)
    (tmp_path / "00-settings.txt").write_text(SETTINGS)
    output = check(tmp_path).output
    assert output.count("  not scored: ") == 5
    assert "Passed: 1 cases run, 0 refused, 5 not scored" in output


def test_an_empty_folder_does_not_pass(tmp_path):
    assert "found no case" in check(tmp_path).output


def test_simulate_writes_boundary_species_too(tmp_path):
    (tmp_path / "m.xml").write_text(SBML)
    output = tmp_path / "runs.parquet"
    assert commands.run(["simulate", str(tmp_path / "m.xml"), "--until", "5", "--output", str(output)]) == 0
    rows = read_table(output).rows
    assert (list(rows), set(rows["Pool"])) == (["run", "time", "X", "Pool"], {5})
