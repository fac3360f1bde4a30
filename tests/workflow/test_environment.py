"""pyproject.toml, the lock and environment.yml name the same packages and versions."""

import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
LOCK = (ROOT / "requirements.lock").read_text()
LINES = re.findall(r"^(\w.*) \\$", LOCK, re.M)
PINS = [Requirement(line) for line in LINES]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = PROJECT["dependencies"] + [
    line for extra in ("sbml", "cluster", "dev") for line in PROJECT["optional-dependencies"][extra]
]


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
def test_the_lock_satisfies_the_project(python):
    machine = {"python_version": python, "python_full_version": f"{python}.0"}
    versions = {
        pin.name: next(iter(pin.specifier)).version
        for pin in PINS
        if pin.marker is None or pin.marker.evaluate(machine)
    }
    for need in map(Requirement, DECLARED):
        assert versions[canonicalize_name(need.name)] in need.specifier, need


def test_whatever_is_imported_is_declared_with_a_lower_bound():
    files = [ROOT / "Snakefile", *ROOT.glob("workflow/rules/*"), *ROOT.glob("s[rc]*/**/*.py")]
    pattern = re.compile(r"^ *(?:from (\w+)[\w.]* import |import (\w+)[\w.]*(?: as \w+)?$)", re.M)
    modules = {"".join(found) for file in files for found in pattern.findall(file.read_text())}
    owners = packages_distributions()
    imported = {
        canonicalize_name(owners[name][0]) for name in modules - sys.stdlib_module_names - {"fadeout"}
    }
    needs = map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["sbml"])
    assert imported == {canonicalize_name(need.name) for need in needs if ">=" in str(need.specifier)}


def test_every_pin_has_a_hash_and_no_address():
    assert len(re.findall(r"^\w.*==.* \\\n +--hash=sha256:", LOCK, re.M)) == len(PINS) > len(DECLARED)
    assert "://" not in LOCK


def test_conda_gets_the_versions_of_the_lock():
    *packages, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert packages == [f"python{PROJECT['requires-python']},<3.14", "pip"]
    # pip cannot install the checkout and check hashes in one call, so the pins are repeated without them.
    assert pip["pip"] == [*LINES, "--editable ."]


def test_peers_are_not_locked():
    assert not {pin.name for pin in PINS} & set(PROJECT["optional-dependencies"]["benchmarks"])
