"""The config's checks, and the grids that it describes."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import ROOT, reproduce

from fadeout.errors import InputError
from fadeout.papers.chen2016.formulas import action
from fadeout.papers.registry import PAPERS
from fadeout.workflow.config import load_config, read_overrides
from fadeout.workflow.grid import Grid, Section, product

STUDY = f"studies:\n  s:\n    model: {ROOT / 'examples/allee.yaml'}\n"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "my.yaml").write_text(text, encoding=encoding)
    return load_config(read_overrides([tmp_path / "my.yaml"], {}, PAPERS), PAPERS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gottesman2012:\n  runs: {Gama: 1}", r"my.yaml:2: gottesman2012.runs.Gama: unknown key.*'Gamma'"),
        ("gottesman2012:\n  runs: {Gamma: 2}", r"my.yaml:2: gottesman2012.runs.Gamma: .*Gamma < Gamma\*"),
        ("gottesman2012:\n  portraits: {Gamma: [1, 2.5]}", r"portraits.Gamma: .*not 2.5"),
        ("gottesman2012:\n  runs: {a: 1}", r"my.yaml:2: gottesman2012.runs.a: .*exceed b = 1"),
        ("gottesman2012:\n  runs: {b: 3}", r"my.yaml:2: gottesman2012.runs.a: .*exceed b = 3"),
        ("gottesman2012:\n  runs: {N: -5}", r"my.yaml:2: gottesman2012.runs.N: must be greater than 0"),
        ("gottesman2012:\n  actions: {delta: {to: 1}}", r"actions.delta.*must be less than 1"),
        ("chen2016:\n  times: {N: [100, 100.0]}", r"times.N: lists a value twice"),
        ("chen2016:\n  times: {N: []}", r"times.N: needs at least one value"),
        ("chen2016:\n  times: {eta: {pionts: 3}}", r"times.eta: unknown key 'pionts'.*'points'"),
        ("chen2016:\n  times: {eta: {points: 1e9}}", r"times.eta: 'points' must be between"),
        ("chen2016:\n  times: {eta: {from: '0,5'}}", r"times.eta: 'from': .*decimal comma"),
        ("chen2016:\n  scaling: {eta: {from: 0}}", r"log spacing needs positive ends"),
        ("dykman2008:\n  pulses: {R0: 1}", r"pulses.R0: must be greater than 1"),
        ("dykman2008:\n  vaccination: {nu: 100}", r"vaccination.dose: .*births"),
        ("seed: 1\nseed: 2", r"my.yaml:2: seed: duplicate key"),
        (
            STUDY + "    sweep: {brith: [5, 6]}",
            r"my.yaml:4: studies.s.sweep: .*no parameter 'brith'.*'birth'",
        ),
        (STUDY + "    sweep: {N: [-1]}", r"studies.s: .*size must be positive"),
        (STUDY + "    sweep: {N: 9}\n    parameters: {N: 9}", r"'N' is both swept and fixed"),
        (STUDY + "    sweep: {N: 9, birth: 5, crowding: 5}", r"studies.s.sweep: .*limit of 2"),
        (STUDY + "    sweep: {N: 9}\n    methods: [exakt]", r"studies.s.methods.*exakt"),
        (STUDY + "    sweep: {N: 9}\n    order_parameter: {B: 1}", r"no species 'B'"),
        ("studies:\n  s: {model: none.yaml, sweep: {N: 9}}", r"studies.s.model: .*none.yaml: cannot be read"),
        (STUDY.replace("  s:", "  ../s:") + "    sweep: {N: 9}", r"goes into file names"),
    ],
)
def test_a_mistake_gets_one_message_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as error:
        load(tmp_path, text)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_reads_alike_however_it_is_saved(tmp_path, encoding):
    text = "# é\r\nchen2016:\r\n  times: {N: ['100', 1e3], rel_error: 1e-1}\r\nstudies:\r\n"
    config = load(tmp_path, text, encoding)
    assert (config.chen2016.times.N, config.chen2016.times.rel_error) == ([100, 1000], 0.1)
    assert config.gottesman2012 == load_config({}, PAPERS).gottesman2012


def test_the_default_grids_are_as_large_as_the_figures_need():
    config = load_config({}, PAPERS)
    deltas, times = config.gottesman2012.actions.delta, config.chen2016.times
    assert (min(deltas), max(deltas)) == (0.01, 0.95)
    assert len(deltas) >= 40
    assert (len(times.N), min(times.N), len(times.eta)) == (3, 100, 10)
    assert max(times.N) >= 2000
    for point in config.chen2016.scaling.ffs().points:
        barrier = point["N"] * action(point["m"], point["lambda"])
        assert barrier >= 15
        assert point["N"] == 2000 or (point["N"] > 2000 and barrier < 17)


def test_the_config_has_a_section_for_each_paper_that_is_supplied():
    class Mine(Section):
        size: int

    papers = PAPERS | {"mine": replace(PAPERS["chen2016"], settings=Mine)}
    assert load_config({"mine": {"size": 3}}, papers).mine.size == 3
    with pytest.raises(InputError, match="mine: unknown key"):
        load_config({"mine": {"size": 3}}, PAPERS)


def test_the_large_config_has_work_for_100_workers(tmp_path):
    out = reproduce(tmp_path, "--dry-run", "--configfile", "config/large.yaml")
    assert out.count("rule chen2016_times_ffs_shard:") == 100


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(1, 6), st.integers(1, 40), st.booleans())
def test_shards_divide_a_grid_evenly_and_keep_series_whole(first, second, shards, continued):
    points = product(a=list(range(first)), b=list(range(second)))
    if continued:
        points = [point | {"series": point["a"]} for point in points]
    rows = Grid(points, {}, shards).rows()
    assert [row["point"] for row in rows] == list(range(first * second))
    units = {(row["shard"], row.get("series", row["point"])) for row in rows}
    assert len(units) == (first if continued else first * second)
    loads = [sum(shard == k for shard, _ in units) for k in range(min(shards, len(units)))]
    assert sum(loads) == len(units)
    assert max(loads) - min(loads) <= 1
