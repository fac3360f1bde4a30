"""A user's studies, from the tutorial's own commands to awkward models."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from launching import ROOT, reproduce, snakemake_log
from watching import opened_and_hashed, unhashed, watched

import fadeout
from fadeout.errors import ConvergenceError
from fadeout.io.tables import read_table
from fadeout.passage.budget import spend
from fadeout.workflow.steps import compute, store
from fadeout.workflow.study import Study

# Each of N individuals dies at the rate `density`, so all are dead by t with probability (1 - exp(-t))^N.
DECAY = """
size: N
parameters: {N: 3, density: 1}
species: {A: N}
reactions: [{reaction: A -> 0, rate: density*A}]
"""


def rows_of(folder, model, method, **keys):
    """A study's table for one method, made by the steps of its jobs in this process."""
    study = Study(model=str(model), methods=method, shards=1, **keys)
    grid, files = study.grid(method), {Path(model).stem: study.file}
    store.write_grid(folder / "grid", grid.rows(), grid.symbols, files)
    return compute.run(ROOT / "scripts/studies/answer.py", folder / "grid", 0, files, 1).rows


@pytest.fixture
def decay(tmp_path):
    (tmp_path / "decay.yaml").write_text(DECAY)
    return tmp_path / "decay.yaml"


def test_a_sampled_risk_keeps_its_errors_and_intervals(tmp_path, decay):
    (row,) = rows_of(tmp_path, decay, "ssa", sweep={"N": 3}, question="risk", until=2).to_dict("records")
    risk = (1 - np.exp(-2)) ** 3
    for name, truth in ("answer", risk), ("ln_survival", 1 - risk):
        assert abs(row[name] - np.log(truth)) < 4 * row[f"{name}_se"] < 0.25
        assert row[f"{name}_low"] < row[name] < row[f"{name}_high"]


def test_a_median_that_is_not_reached_has_a_note_and_no_error(tmp_path, decay):
    rows = rows_of(tmp_path, decay, "exact", sweep={"N": [1, 9]}, question="survival", until=1, points=1)
    reached, missed = rows.to_dict("records")
    assert (reached["answer"], reached["answer_se"]) == (pytest.approx(np.log(np.log(2))), 0)
    assert np.isnan([missed["answer"], missed["answer_se"]]).all()
    assert (reached["note"], missed["note"]) == ("", "Fewer than half of the runs have ended by t = 1.")


@pytest.mark.parametrize(
    ("model", "keys", "unknown"),
    [("sis", {"question": "risk", "until": 5}, "answer_se"), ("sis_seasonal", {}, "ln_mean_time")],
)
def test_an_exponent_alone_does_not_pass_for_the_answer(tmp_path, model, keys, unknown):
    rows = rows_of(tmp_path, ROOT / f"tests/cases/{model}.yaml", "wkb", sweep={"N": 100}, **keys)
    assert rows.note.str.contains("only the exponent").all()
    assert unknown not in rows or rows[unknown].isna().all()


# Whether the model is valid depends on each parameter: the size, a starting count and the sign of a rate.
FRAGILE = """
size: N
parameters: {N: 3, start: 2, k: 1}
species: {A: start}
reactions: [{reaction: A -> 0, rate: k*A}]
"""
# Of two individuals that each die at the rate 1, the last dies at a time with the distribution (1 - e^-t)^2.
QUESTIONS = {
    "extinction": ({}, "ln_mean_time", np.log(1.5)),
    "risk": ({"until": 1}, "answer", 2 * np.log(1 - np.exp(-1))),
    "survival": ({"points": 3}, "answer", np.log(-np.log(1 - 0.5**0.5))),
    "critical": ({"critical": {"parameter": "k", "between": [0.5, 9], "mean_time": 0.5}}, "answer", 3),
}


@pytest.fixture
def fragile(tmp_path):
    (tmp_path / "fragile.yaml").write_text(FRAGILE)
    return tmp_path / "fragile.yaml"


@pytest.mark.parametrize(
    ("question", "sweep", "reason"),
    [
        *((question, {"N": [-1, 3]}, "size must be positive") for question in QUESTIONS),
        *((question, {"start": [-4, 2]}, "starting count is -4") for question in QUESTIONS),
        *((question, {"start": [0, 2]}, "already extinct") for question in list(QUESTIONS)[:3]),
        *((question, {"k": [-1, 1]}, "negative") for question in list(QUESTIONS)[:3]),
    ],
)
def test_a_bad_point_keeps_its_row_and_its_reason(tmp_path, fragile, question, sweep, reason):
    keys, column, value = QUESTIONS[question]
    rows = rows_of(tmp_path, fragile, "exact", sweep=sweep, question=question, **keys)
    bad, good = rows.drop_duplicates("point").to_dict("records")
    assert np.isnan(bad[column]) and reason in bad["note"] and str(tmp_path) not in bad["note"]
    assert (good[column], good["note"]) == (pytest.approx(value, abs=1e-4), "")


@pytest.mark.parametrize(
    ("error", "note"),
    [(ConvergenceError("too slow"), "too slow"), (KeyError("x"), "Unexpected KeyError: 'x'.")],
)
def test_a_solver_that_fails_at_one_point_spares_the_others(
    tmp_path, fragile, monkeypatch, capsys, error, note
):
    def extinction(model, solve=fadeout.extinction, **options):
        if model.parameters["k"] == 2:
            raise error
        return solve(model, **options)

    monkeypatch.setattr("fadeout.questions.extinction.extinction", extinction)
    rows = rows_of(tmp_path, fragile, "exact", sweep={"k": [1, 2, 3]})
    assert np.exp(rows.ln_mean_time).tolist() == pytest.approx([1.5, np.nan, 0.5], nan_ok=True)
    assert rows.note.iloc[1].startswith(note)
    assert ("Traceback" in capsys.readouterr().err) == isinstance(error, KeyError)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"parameters": {"k": -1}}, "negative"),
        ({"parameters": {"start": 0}}, "already extinct"),
        (
            {
                "sweep": {"k": [1, 2]},
                "question": "critical",
                "critical": {"parameter": "N", "between": [-1, 9], "mean_time": 1},
            },
            "size must be positive",
        ),
    ],
)
def test_a_study_with_no_valid_point_stops_at_once(fragile, keys, reason):
    with pytest.raises(ValueError, match=f"no point can be computed: .*{reason}"):
        Study(model=str(fragile), **{"sweep": {"N": [1, 2]}} | keys)


def test_a_parameter_may_share_its_name_with_a_result_unless_it_is_set(decay):
    assert Study(model=str(decay), sweep={"N": 3}, sensitivity=True).compared == ["exact", "wkb"]
    with pytest.raises(ValueError, match="have a column 'density'"):
        Study(model=str(decay), sweep={"density": 3})


@pytest.mark.long
def test_the_tutorial_works_as_written_and_its_jobs_read_only_what_is_hashed(tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment = watched(notes := tmp_path / "notes", environment)
    text = (ROOT / "docs/tutorial.md").read_text()
    for kind, name, body in re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", text, re.M | re.S):
        if kind == "yaml":
            (tmp_path / name).write_text(body)
            continue
        for command in (
            [[sys.executable, "-c", body]] if kind == "python" else map(shlex.split, body.splitlines())
        ):
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr

    assert unhashed(notes, ROOT) == {}
    jobs = opened_and_hashed(notes, ROOT)
    assert sorted(step for step, _ in jobs) == ["page.write", "steps.compute"] + ["steps.draw"] * 2
    # The watch sees a module, the script, a file that is only ever read as text, and a template.
    seen = {file.name for opened, _ in jobs.values() for file in opened}
    assert {"tables.py", "answer.py", "driver.py", "index.html"} <= seen
    (launcher,) = (note for note in notes.glob("*.jsonl") if '"hashed"' in note.read_text())
    launcher.write_text(launcher.read_text().replace("driver.py", "other.py"))
    missed = unhashed(notes, ROOT)
    assert missed and {file.name for files in missed.values() for file in files} == {"driver.py"}

    results = tmp_path / "results"
    promised = re.findall(r"^\| `([\w./]+\.\w+)` \|", text, re.M)
    assert len(promised) == 4
    assert all((results / name).is_file() for name in promised)
    assert [path.name for path in (results / "data").iterdir()] == ["studies"]
    assert "figures/studies/effort.paths.png" in (results / "index.html").read_text()

    rows = (
        read_table(results / "data/studies/effort.parquet")
        .rows.set_index(["method", "N", "effort"])
        .sort_index()
    )
    assert len(rows) == 4 * 2 * 5
    exact = rows.ln_mean_time["exact"]
    for method in "ffs", "ssa":
        assert ((rows.ln_mean_time[method] - exact).abs() < 4 * rows.ln_mean_time_se[method]).all()
        assert not ((rows.ln_mean_time[method] - exact - 0.5).abs() < 4 * rows.ln_mean_time_se[method]).any()
    gap = (rows.exponent["exact"] - rows.exponent["wkb"]).abs()
    assert gap[40].max() < gap[20].max()


@pytest.mark.long
def test_declined_and_doubtful_points_stay_visible_and_users_text_stays_text(tmp_path):
    folder = tmp_path / "my $(models)"
    folder.mkdir()
    model = (ROOT / "examples/sir_turnover.yaml").read_text().replace("R0", "β_0")
    model = model.replace("SIR with turnover", '"<script>$x^$ {{7*7}}"')
    (folder / "it's mine.yaml").write_text(model, encoding="utf-16")
    # Without its route, the susceptibles must vanish too, and they linger once the disease is gone.
    (folder / "all.yaml").write_text(model.partition("extinction:")[0], encoding="utf-8")
    (folder / "config.yaml").write_text(
        'studies:\n  sir-1:\n    model: "it\'s mine.yaml"\n    sweep: {β_0: [-1, 0.5, 2, 3]}\n'
        "    parameters: {N: 60}\n    methods: [exact, wkb]\n    shards: 3\n"
        "  all: {model: all.yaml, sweep: {β_0: 3}, methods: wkb}\n"
    )
    out = reproduce(tmp_path, "studies", "--configfile", str(folder / "config.yaml"))
    jobs = [line for line in out.splitlines() if line.startswith("[")]
    assert len(out.splitlines()) < len(jobs) + 10
    assert [line.split("]")[0] for line in jobs] == [f"[{k:2}/20" for k in range(1, 21)]
    assert "[20/20] studies" in jobs and any(line.endswith("] studies_sir-1.exact_shard 2") for line in jobs)
    assert "rule studies_sir-1.table:" in snakemake_log(tmp_path)

    rows = read_table(tmp_path / "results/data/studies/sir-1.parquet").rows
    assert "not negative" in rows.note[0]
    assert list(rows.note.str.contains("no attractor"))[2:] == [True] * 2 + [False] * 4
    assert list(np.isnan(rows.exponent)) == [True] * 4 + [False] * 4
    # The study `all` has one note, and WKB may add its own on so small a size.
    assert f"{(rows.note != '').sum() + 1} results are missing or doubtful" in out
    page = (tmp_path / "results/index.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;$x^$ {{7*7}}" in page
    assert "sir-1: no answer in 4 of 8 rows, first from exact at β_0 = −1: " in out
    assert "No answer from wkb at β_0 = 0.5: " in page
    assert "linger" in page


@pytest.mark.long
def test_studies_ask_every_question_on_any_route(tmp_path):
    sis, sir = ROOT / "tests/cases/sis.yaml", ROOT / "tests/cases/sir.xml"
    studies = {
        "low": {
            "model": sis,
            "routes": {"low": "I <= 40"},
            "sweep": {"R0": 2},
            "methods": "auto",
            "sensitivity": True,
        },
        "risk": {
            "model": sir,
            "routes": {"gone": "I"},
            "sweep": {"c": 1},
            "question": "risk",
            "until": 10,
        },
        "curve": {
            "model": sis,
            "sweep": {"N": 60},
            "parameters": {"R0": 1.5},
            "question": "survival",
            "points": 5,
        },
        "size": {
            "model": sis,
            "sweep": {"N": [5, 200]},
            "question": "critical",
            "critical": {"parameter": "R0", "between": [1.2, 2], "mean_time": np.exp(14.554989)},
        },
    }
    (tmp_path / "config.yaml").write_text(json.dumps({"studies": studies}, default=str))
    reproduce(tmp_path, "studies", "--configfile", "config.yaml")
    low, risk, curve, size = (
        read_table(tmp_path / f"results/data/studies/{name}.parquet").rows for name in studies
    )
    assert (low.used[0], low.ln_mean_time[0]) == ("exact", pytest.approx(14.604352))
    assert low["sensitivity.R0"][0] > 0
    assert np.exp(risk.answer[0]) == pytest.approx(0.433665, abs=1e-6)
    assert np.exp(curve["ln_quantile.p50"]).tolist() == pytest.approx([133.14205])
    assert len(read_table(tmp_path / "results/data/studies/curve.auto.parquet").rows["curve.time"]) == 5
    assert "no R0 in this range" in size.note[0]
    assert size.answer[1] == pytest.approx(1.5, abs=1e-5)


def test_a_point_that_reaches_the_time_limit_keeps_its_row(tmp_path, decay, monkeypatch):
    def endless(*_, **__):
        while True:
            spend(0.0)

    monkeypatch.setattr("fadeout.methods.master.mean_time.first_passage", endless)
    (note,) = rows_of(tmp_path, decay, "exact", sweep={"N": [5]}, time_limit=0.1).note
    assert note.startswith("the time limit came before any estimate")
