"""What makes a result stale, and what does not. The studies' tests watch real jobs for files left out."""

import os
import re

import pytest
from launching import ROOT, reproduce

from fadeout.io.tables import read_table
from fadeout.model import load_model
from fadeout.workflow import digest, sources

MODEL = """\
parameters: {b: 2, N: 10}
species: {A: N}
reactions:
  - {reaction: A -> 2 A, rate: b*A}
  - {reaction: A -> 0, rate: A + A*A/N}
"""
REWRITTEN = "# A comment.\n" + MODEL.replace("b*A", "'b * (A)'").replace("b: 2", "b: 2.0")


@pytest.mark.long
def test_a_table_follows_its_models_content_and_not_its_date_or_place(tmp_path):
    def run(model):
        study = f"studies={{s: {{model: '{model}', sweep: {{N: 10}}, methods: exact}}}}"
        output = reproduce(tmp_path, "studies_s.exact", "--config", study)
        return output, read_table(tmp_path / "results/data/studies/s.exact.parquet").rows.ln_mean_time[0]

    (tmp_path / "m.yaml").write_text(MODEL)
    _, before = run("m.yaml")

    (moved := tmp_path / "elsewhere/m.yaml").parent.mkdir()
    moved.write_text(REWRITTEN, encoding="utf-16")
    (tmp_path / "results/grids/studies/s.exact.parquet").touch()
    assert "Nothing to be done" in run(moved)[0]

    moved.write_text(MODEL.replace("b: 2", "b: 3"))
    os.utime(moved, (0, 0))
    assert run(moved)[1] > before + 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("b*A", "b*A*1.0000001"),
        ("-> 2 A", "-> 3 A"),
        ("{A: N}", "{A: 2*N}"),
        ("species:", "size: N\nspecies:"),
        ("species:", "extinction: {gone: [A]}\nspecies:"),
    ],
)
def test_each_part_of_a_model_is_in_its_digest(tmp_path, old, new):
    (first := tmp_path / "first.yaml").write_text("name: m\n" + MODEL)
    (second := tmp_path / "second.yaml").write_text("name: m\n" + MODEL.replace(old, new))
    assert len({digest.model_digest({"path": str(file)}) for file in (first, second)}) == 2


def test_a_route_that_a_study_replaces_is_in_the_digest_if_it_decides_the_start(tmp_path):
    """Of two attractors, the start is at the one that the file's own route leaves."""
    text = """
        name: m
        species: {A: attractor}
        reactions:
          - {reaction: 0 -> A, rate: 6 + 0.06*A*A}
          - {reaction: A -> 0, rate: 1.1*A + 0.001*A*A*A}
        extinction: {own: %s}
    """
    starts, digests = set(), set()
    for name, route in ("high", "A <= 20"), ("low", "A >= 20"):
        (file := tmp_path / f"{name}.yaml").write_text(text % route)
        starts.add(load_model(file, routes={"gone": "A"}).start[0])
        digests.add(digest.model_digest({"path": str(file), "routes": {"gone": "A"}}))
    assert starts == {10, 30}
    assert len(digests) == 2


def test_every_rule_that_runs_code_has_its_digest():
    for file in (ROOT / "workflow/rules").glob("*.smk"):
        text = file.read_text()
        assert len(re.findall(r"^ +(?:run|shell):", text, re.M)) == text.count("code=digest("), file.name


LIBRARY = {
    "__init__.py": "if TYPE_CHECKING:\n    from fadeout.solver import extinction",
    "workflow/step.py": "",
    "workflow/compute.py": "from fadeout import results",
    "workflow/draw.py": "from fadeout import results",
    "results.py": "def plot():\n    from fadeout import plotting",
    "plotting.py": "import matplotlib.pyplot",
    "solver/__init__.py": "from . import eager",
    "solver/eager.py": "import numpy\ndef method():\n    from fadeout.solver import other",
    "solver/other.py": "",
    "solver/kernel/__init__.py": "",
    "solver/kernel/driver.py": "from ..helper import x\nopen(folder / 'template.c')",
    "solver/kernel/template.c": "",
    "solver/helper.py": "",
}
SOLVER = {"solver/__init__.py", "solver/eager.py"}
DRIVER = {f"solver/kernel/{name}" for name in ("__init__.py", "driver.py", "template.c")}
DRIVER |= {"solver/helper.py"} | SOLVER


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A small library in place of the real one, and a script beside it."""
    package = tmp_path / "src/fadeout"
    for name, text in LIBRARY.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text)
    (tmp_path / "script.py").touch()
    for module in sources, digest:
        monkeypatch.setattr(module, "PACKAGE", package)
    monkeypatch.setattr(digest, "ROOT", tmp_path)
    monkeypatch.setattr(sources, "STEPS", package / "workflow")
    forget()
    yield package
    forget()


def forget():
    for value in (*vars(sources).values(), *vars(digest).values()):
        if hasattr(value, "cache_clear"):
            value.cache_clear()


@pytest.mark.parametrize(
    ("code", "reached"),
    [
        ("def solve():\n    import fadeout.solver.kernel.driver", DRIVER),
        ("from fadeout.solver.kernel import driver", DRIVER),
        ("from fadeout.solver import eager", SOLVER | {"solver/other.py"}),
        ("import fadeout.plotting", {"plotting.py"}),
        ("if TYPE_CHECKING:\n    import fadeout.solver", set()),
        ("'See fadeout.solver.'\nadvice = 'call fadeout.extinction'", set()),
    ],
)
def test_a_script_leads_to_what_it_names(tmp_path, package, code, reached):
    (script := tmp_path / "script.py").write_text(code)
    found = {str(file.relative_to(package)) for file in sources.sources("compute", script)[0] - {script}}
    assert found == {"__init__.py", "workflow/step.py", "workflow/compute.py", "results.py"} | reached


@pytest.mark.parametrize("name", ["counts.csv", "*.csv"])
def test_a_script_depends_on_a_file_beside_it_that_it_names(tmp_path, package, name):
    for file in "counts.csv", "counts.txt":
        (tmp_path / file).touch()
    (script := tmp_path / "script.py").write_text(f"Path(__file__).parent.glob('{name}')")
    found = sources.sources("compute", script)[0]
    assert {file.name for file in found if file.parent == tmp_path} == {"script.py", "counts.csv"}


def test_a_lazy_export_is_followed_only_for_those_who_ask_for_it(tmp_path, package):
    (script := tmp_path / "script.py").write_text("from fadeout import extinction")
    assert package / "solver/eager.py" in sources.sources("compute", script)[0]


def test_plotting_and_its_version_matter_to_figures_alone(package, monkeypatch):
    def digests():
        forget()
        return [digest.code_digest(step) for step in ("compute", "draw")]

    states = [digests()]
    (package / "plotting.py").write_text("import matplotlib.figure")
    states.append(digests())
    monkeypatch.setattr(digest, "version", lambda name: "99")
    states.append(digests())
    assert [len(set(history)) for history in zip(*states, strict=True)] == [1, 3]


def test_two_files_that_swap_contents_change_the_digest(tmp_path, package):
    captions = tmp_path / "a.rst", tmp_path / "b.rst"
    found = set()
    for texts in "xy", "yx":
        for caption, text in zip(captions, texts, strict=True):
            caption.write_text(text)
        forget()
        found.add(digest.code_digest("draw", *captions))
    assert len(found) == 2
