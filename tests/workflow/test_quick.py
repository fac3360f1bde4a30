"""One run of config/quick.yaml in a copy of the checkout, and what must hold of it and of its reruns."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from html.parser import HTMLParser
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml
from launching import ROOT, reproduce, snakemake_log
from watching import unhashed, watched

from fadeout.io.tables import read_table, write_table
from fadeout.papers.registry import PAPERS
from fadeout.workflow.page.write import render
from fadeout.workflow.verify import verify

pytestmark = pytest.mark.xdist_group("quick")

FIGURES = {"gottesman2012": 8, "chen2016": 5, "dykman2008": 2, "assaf2009": 11}


class Checkout:
    def __init__(self, folder):
        self.folder, self.results = folder, folder / "results"
        for name in "src", "scripts", "workflow", "config", "profiles", "docs":
            shutil.copytree(ROOT / name, folder / name)
        shutil.copy(ROOT / "Snakefile", folder)
        self.environment = os.environ | {"PYTHONPATH": str(folder / "src")}

    def run(self, *arguments, **environment):
        arguments = *arguments, "--configfile", "config/quick.yaml"
        return reproduce(self.folder, *arguments, timeout=1200, env=self.environment | environment)

    def pending(self, *arguments):
        """The rules that a run would start."""
        return set(re.findall(r"^ *(?:local)?rule (\S+):", self.run("--dry-run", *arguments), re.M))

    @contextmanager
    def edited(self, name, old="", new=None):
        path = self.folder / name
        text, times = path.read_text(), path.stat()
        assert old in text
        path.write_text(text + "# edited\n" if new is None else text.replace(old, new))
        try:
            yield
        finally:
            path.write_text(text)
            os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    checkout = Checkout(tmp_path_factory.mktemp("quick run"))
    checkout.output = checkout.run("--cores", "2", **watched(checkout.folder / "notes", checkout.environment))
    return checkout


@pytest.fixture(scope="module")
def expected(quick, tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    assert verify(quick.results, folder, papers=PAPERS, update=True) == 0
    return folder


@pytest.fixture
def copy(quick, tmp_path):
    return shutil.copytree(quick.results, tmp_path / "results", ignore=shutil.ignore_patterns("figures"))


def test_every_figure_is_there_and_in_the_codecheck_manifest(quick):
    made = {path.relative_to(quick.folder) for path in quick.results.glob("figures/*/*.pdf")}
    numbered = {(path.parent.name, path.stem) for path in made if path.stem.startswith("fig")}
    assert numbered == {(paper, f"fig{k + 1:02}") for paper, count in FIGURES.items() for k in range(count)}
    for path in made:
        assert (quick.folder / path).read_bytes().startswith(b"%PDF")
        assert (quick.folder / path).with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    manifest = yaml.safe_load((ROOT / "codecheck.yml").read_text())["manifest"]
    assert sorted(entry["file"] for entry in manifest) == sorted(map(str, made))
    assert str(quick.results / "index.html") in quick.output


def test_every_table_documents_itself(quick):
    paths = list(quick.results.rglob("*.parquet"))
    assert len(paths) > 60
    for path in paths:
        schema = pq.read_schema(path)
        metadata = json.loads(schema.metadata[b"fadeout"])
        assert metadata["format_version"] == 1
        assert metadata.keys() >= {"models", "parameters", "seed", "versions"}
        assert all(field.metadata[b"description"] for field in schema)
    table = read_table(quick.results / "data/chen2016/times_ffs.parquet")
    assert (table.seed, table.parameters["N"], table.models[0]["name"]) == (1, [100, 300], "SIS1")


def test_every_rule_that_does_work_has_a_log_a_benchmark_and_resources(quick):
    jobs = re.split(r"\n(?=(?:local)?rule )", snakemake_log(quick.folder))[1:]
    assert len(jobs) > 90
    for job in (job for job in jobs if "    output:" in job):
        assert all(key in job for key in ("    log:", "    benchmark:", "mem_mb=", "runtime=")), job


def test_claims_have_computed_verdicts(quick):
    table = read_table(quick.results / "claims.parquet")
    claims = table.rows
    assert len(claims) >= 30
    assert set(claims.paper) == set(FIGURES)
    assert table.parameters["untested"] == []
    assert np.isfinite(claims[["stated", "computed"]]).all(axis=None)
    assert (claims.tolerance.isna() == (claims.verdict == "note")).all()
    judged = claims[claims.verdict != "note"]
    within = (judged.computed - judged.stated).abs() <= judged.tolerance
    assert (judged.verdict == np.where(within, "reproduced", "differs")).all()
    assert list(claims.query("verdict == 'differs'").source) == list(
        read_table(ROOT / "expected/claims.parquet").rows.query("verdict == 'differs'").source
    )


def test_the_page_lists_what_a_figure_draws_and_credits_only_the_papers_values(quick):
    page = (quick.results / "index.html").read_text()

    def listing(figure):
        block = re.search(rf'id="{figure}".*?<dl.*?>(.*?)<dt>Redraw', page, re.S)[1]
        models = re.findall(r"<dt>Model</dt>\s*<dd>\s*(.*)", block)
        return models + [re.sub("<.*?>", "", text) for text in re.findall("<b>(.*?)</b>", block)]

    assert listing("assaf2009-fig07") == [
        "Verhulst",
        "N = 10800",
        "B = 1.08",
        "until = 3 × 10¹⁴ (our choice)",
    ]
    assert listing("assaf2009-fig03")[-5:] == ["N = 200", "B = 2", "dB = 0.75", "tc = 40", "T = 1, 3, 20"]
    assert listing("chen2016-fig03")[:3] == ["SIS1", "SIS2", "m = 1; 2 (our choice)"]


def test_a_figures_csv_has_the_rows_that_it_draws(quick):
    rows = read_table(quick.results / "data/gottesman2012/instantons.parquet").rows
    found = pd.read_csv(
        quick.results / "csv/gottesman2012/fig04/instantons.csv", float_precision="round_trip"
    )
    assert 0 < len(found) < len(rows)
    pd.testing.assert_frame_equal(
        found, rows.query("case == 'node'").reset_index(drop=True), check_exact=True
    )


@pytest.mark.long
def test_the_pages_command_redraws_its_figure_and_computes_nothing(quick):
    page = (quick.results / "index.html").read_text()
    arguments = re.search("<code>fadeout reproduce (chen2016_fig04 .*?)</code>", page)[1].split()
    plan = reproduce(quick.folder, *arguments, "--dry-run", env=quick.environment)
    assert re.findall(r"^ *(?:local)?rule (\S+):", plan, re.M) == ["chen2016_fig04"]


def test_the_page_says_that_the_conclusions_hold_only_if_their_claims_do(quick, copy):
    assert "conclusion of each paper holds" in (quick.results / "index.html").read_text()
    table = read_table(copy / "claims.parquet")
    table.rows.loc[table.rows.central.idxmax(), "verdict"] = "differs"
    write_table(copy / "claims.parquet", table)
    assert "conclusion of each paper holds" not in render(copy, [], PAPERS)["index.html"]
    # The claims of an earlier version have fewer columns.
    write_table(copy / "claims.parquet", replace(table, rows=table.rows.loc[:, :"se"]))
    assert "conclusion of each paper holds" not in render(copy, [], PAPERS)["index.html"]


def test_the_page_links_only_to_the_papers_and_to_what_is_in_its_folder(quick):
    links, ids = [], set()

    class Links(HTMLParser):
        def handle_starttag(self, tag, attributes):
            links.extend(value for key, value in attributes if key in ("href", "src") and value != "data:,")
            ids.update(value for key, value in attributes if key == "id")

    Links().feed((quick.results / "index.html").read_text())
    outside = {paper.url for paper in PAPERS.values()}
    assert outside | {"docs/differences.html"} <= set(links)
    for link in set(links) - outside:
        assert link[1:] in ids if link.startswith("#") else (quick.results / unquote(link)).is_file(), link
    for pattern in "figures/*/*", "csv/*/*/*":
        assert {str(p.relative_to(quick.results)) for p in quick.results.glob(pattern)} <= set(links)
    claims = read_table(quick.results / "claims.parquet").rows
    assert sum(name.startswith("claim-") for name in ids) == len(claims)


@pytest.mark.long
def test_the_snakemake_report_has_captions_and_categories(quick):
    quick.run("--report", "report.html")
    report = (quick.folder / "report.html").read_text()
    assert all(text in report for text in (*FIGURES, "least actions for the rabbits"))


def test_a_second_run_does_nothing(quick):
    before = {path: path.stat().st_mtime_ns for path in quick.results.rglob("*")}
    assert "Nothing to be done" in quick.run()
    assert {path: path.stat().st_mtime_ns for path in quick.results.rglob("*")} == before


END = {"page", "all"}


@pytest.mark.long
def test_a_deleted_figure_is_drawn_again(quick):
    figure = quick.results / "figures/chen2016/fig02.pdf"
    aside = figure.rename(quick.folder / "aside.pdf")
    pending = quick.pending()
    aside.rename(figure)
    assert pending == {"chen2016_fig02"} | END


def test_a_changed_parameter_recomputes_just_its_dependants(quick):
    runs = {f"gottesman2012_{name}" for name in ("density_grid", "density", "extra_density")}
    assert quick.pending("--config", "gottesman2012={density: {paths: 51}}") == runs | {"claims"} | END


@pytest.mark.long
def test_a_changed_seed_recomputes_just_what_is_sampled(quick):
    pending = quick.pending("--config", "seed=2")
    assert {"chen2016_times_ffs_shard", "gottesman2012_runs", "gottesman2012_fig02"} <= pending
    assert not any(re.search("grid|exact|wkb|assaf|dykman|fig07", rule) for rule in pending)


def test_a_changed_model_recomputes_just_its_dependants(quick):
    with quick.edited("config/models/prey.yaml", "rate: b*R", "rate: 1.1*b*R"):
        assert (
            quick.pending() == {"gottesman2012_prey_alone_grid", "gottesman2012_prey_alone", "claims"} | END
        )


@pytest.mark.parametrize(
    ("module", "affected", "spared"),
    [
        ("methods/sampling/ffs/flux.py", "chen2016_scaling_ffs", "grid|exact|wkb|assaf|dykman"),
        (
            "methods/master/passage/renewal.py",
            "chen2016_times_exact",
            "grid|ffs|ssa$|wkb|gottesman2012_actions",
        ),
        (
            "methods/wkb/stationary/orbits/collocation.py",
            "gottesman2012_fig07",
            "grid|ffs|ssa$|chen2016_times_exact|runs",
        ),
    ],
)
@pytest.mark.long
def test_a_changed_solver_recomputes_just_its_dependants(quick, module, affected, spared):
    with quick.edited(f"src/fadeout/{module}"):
        pending = quick.pending()
    assert affected in pending
    assert [rule for rule in pending if re.search(spared, rule)] == []


@pytest.mark.long
def test_a_changed_plot_only_redraws(quick):
    with quick.edited("scripts/chen2016/fig04.py"):
        assert quick.pending() == {"chen2016_fig04"} | END
    with quick.edited("src/fadeout/io/plotting.py"):
        pending = quick.pending() - END
    assert pending == {f"{path.parent.name}_{path.stem}" for path in quick.results.glob("figures/*/*.pdf")}
    with quick.edited("workflow/report/chen2016/fig04.rst", "thin", "fine"):
        assert quick.pending() == END


@pytest.mark.long
def test_cores_shards_and_order_change_no_byte(quick, tmp_path):
    targets = "gottesman2012_fig02", "chen2016_fig04", "--config", "chen2016={times: {shards: 3}}"
    quick.run(*targets, "--cores", "1", "--directory", str(tmp_path), PYTHONHASHSEED="7")
    files = [*tmp_path.glob("results/data/*/*"), *tmp_path.glob("results/figures/*/*")]
    assert len(files) == 8
    for file in files:
        assert file.read_bytes() == (quick.folder / file.relative_to(tmp_path)).read_bytes(), file.name


@pytest.mark.long
def test_sampled_tables_do_not_depend_on_the_instruction_set(quick, tmp_path):
    baseline = {"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}
    targets = "gottesman2012_rates_ffs", "gottesman2012_rates_ssa", "gottesman2012_density"
    quick.run(*targets, "--directory", str(tmp_path), **baseline)
    files = list(tmp_path.glob("results/data/*/*"))
    assert len(files) == 3
    for file in files:
        assert file.read_bytes() == (quick.folder / file.relative_to(tmp_path)).read_bytes(), file.name


def test_verify_accepts_the_run_and_the_command_line_rejects_another_config(quick, expected):
    assert verify(quick.results, expected, papers=PAPERS) == 0
    command = [sys.executable, "-m", "fadeout", "verify", str(quick.results)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "actions.parquet: made with another config" in done.stdout


@pytest.mark.parametrize(
    ("name", "column", "shift"),
    [
        ("data/gottesman2012/actions", "S31", 1e-4),
        ("data/gottesman2012/runs", "R", 1),
        ("data/chen2016/times_ffs", "ln_mean_time", 0.01),
        ("claims", "computed", 0.01),
    ],
)
def test_verify_catches_one_changed_value(copy, expected, capsys, name, column, shift):
    table = read_table(copy / f"{name}.parquet")
    table.rows.loc[3, column] += shift
    write_table(copy / f"{name}.parquet", table)
    assert verify(copy, expected, papers=PAPERS) == 1
    problems = capsys.readouterr().out.splitlines()[:-1]
    assert [line.startswith(f"{copy / name}.parquet: off") for line in problems] == [True]


def test_verify_names_missing_and_broken_tables(copy, expected, capsys):
    (copy / "data/chen2016/curves.parquet").unlink()
    (copy / "data/chen2016/paths.parquet").write_text("PAR1")
    assert verify(copy, expected, papers=PAPERS) == 1
    out = capsys.readouterr().out
    assert "curves.parquet: missing" in out
    assert "paths.parquet: not a readable Parquet file" in out


@pytest.mark.long
def test_verify_catches_a_changed_rate(quick, copy, expected, capsys, tmp_path):
    with quick.edited("config/models/prey.yaml", "rate: b*R", "rate: 1.001*b*R"):
        quick.run("gottesman2012_prey_alone", "--directory", str(tmp_path))
    assert verify(copy, expected, papers=PAPERS) == 1
    out = capsys.readouterr().out
    assert "prey_alone.parquet: made with another model: 'prey alone' has other reactions" in out
    assert "prey_alone.parquet: off: ln_r21" in out


@pytest.mark.long
def test_verify_accepts_another_seed_but_not_a_bias(quick, expected, tmp_path, capsys):
    names = "chen2016/times_ffs", "gottesman2012/runs", "gottesman2012/density"
    quick.run(*(name.replace("/", "_") for name in names), "--config", "seed=2", "--directory", str(tmp_path))
    few = tmp_path / "expected"
    for name in names:
        (few / "data" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(expected / f"data/{name}.parquet", few / f"data/{name}.parquet")
    assert verify(tmp_path / "results", few, papers=PAPERS) == 0
    assert "3 tables have another seed" in capsys.readouterr().out

    path = tmp_path / "results/data/chen2016/times_ffs.parquet"
    table = read_table(path)
    write_table(path, replace(table, rows=table.rows.eval("ln_mean_time = ln_mean_time + 2")))
    assert verify(tmp_path / "results", few, papers=PAPERS) == 1


def test_no_job_reads_a_file_that_its_digest_lacks(quick):
    assert unhashed(quick.folder / "notes", quick.folder) == {}


def test_a_run_prints_a_line_a_job(quick):
    assert len(quick.output.splitlines()) <= 200
