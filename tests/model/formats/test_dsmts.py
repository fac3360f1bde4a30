"""The test-suite script, on an immigration-death case whose law is Poisson."""

import math
import runpy
from pathlib import Path

import pytest
from click.testing import CliRunner

from fadeout import cli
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


def test_an_empty_folder_does_not_pass(tmp_path):
    assert "found no case" in check(tmp_path).output


def test_simulate_writes_boundary_species_too(tmp_path):
    (tmp_path / "m.xml").write_text(SBML)
    output = tmp_path / "runs.parquet"
    assert cli.run(["simulate", str(tmp_path / "m.xml"), "--until", "5", "--output", str(output)]) == 0
    rows = read_table(output).rows
    assert (list(rows), set(rows["Pool"])) == (["run", "time", "X", "Pool"], {5})
