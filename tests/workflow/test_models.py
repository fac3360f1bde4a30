"""A study's model at each point: the order of its events, its warnings, and edits during a run."""

import json
from pathlib import Path

import pytest
from launching import ROOT, reproduce

from fadeout.errors import InputError
from fadeout.io.tables import read_table
from fadeout.workflow.digest import model_digest
from fadeout.workflow.steps import compute, store
from fadeout.workflow.study import Study

EVENTS = Path(__file__).with_name("events.xml")


def test_a_sweep_may_reorder_events_and_warnings_come_once(tmp_path):
    study = {"model": str(EVENTS), "sweep": {"T": [1.5, 0.5, -1, 1.75]}, "question": "risk", "until": 2}
    studies = {"s": study | {"methods": "exact", "shards": 1}, "other": study}
    (tmp_path / "config.json").write_text(json.dumps({"studies": studies}))
    output = reproduce(tmp_path, "studies_s.exact", "--configfile", "config.json")
    rows = read_table(tmp_path / "results/data/studies/s.exact.parquet").rows
    # Minus the integral of the death rate.
    assert rows.ln_survival.tolist() == pytest.approx([-3.5, -4.5, -4, -3.75], abs=1e-5)
    (warning,) = (line for line in output.splitlines() if "moles" in line)
    assert warning.startswith(f"Warning: {EVENTS}: the file's amounts")
    assert "moles" not in (tmp_path / "results/logs/studies/s.exact.log").read_text()


def test_an_event_is_in_the_digest_if_it_happens_at_any_point(tmp_path):
    (edited := tmp_path / EVENTS.name).write_text(EVENTS.read_text().replace("<cn>5<", "<cn>6<"))

    def digests(*points):
        return {model_digest({"path": str(file)}, points) for file in (EVENTS, edited)}

    assert len(digests({"U": -1}, {"U": -2})) == 1
    assert len(digests({"U": -1}, {"U": 2})) == 2
    search = {"parameter": "U", "between": [-1, 2], "risk": 0.5}
    study = Study(model=str(EVENTS), sweep={"T": 1.5}, question="critical", critical=search, until=2)
    assert len(digests(*study.values)) < len(digests(*study.searched))


def test_warnings_are_those_of_the_smallest_size_that_is_swept():
    def lost(scale, sizes):
        study = Study(model=str(EVENTS), scale=scale, sweep={"K": sizes})
        return any("rounded to 0" in text for text in study.warnings())

    assert lost(10, [10, 0.1])
    assert not lost(0.1, [10, 20])


def test_a_job_refuses_a_model_other_than_its_grids(tmp_path):
    (edited := tmp_path / EVENTS.name).write_text(EVENTS.read_text().replace("<cn>3<", "<cn>4<"))
    grid = Study(model=str(EVENTS), sweep={"k": 1}).grid("exact")
    store.write_grid(tmp_path / "grid", grid.rows(), grid.symbols, {"events": {"path": str(EVENTS)}})
    with pytest.raises(InputError, match="changed during this run"):
        compute.run(
            ROOT / "scripts/studies/answer.py", tmp_path / "grid", 0, {"events": {"path": str(edited)}}, 0
        )
