"""The command line of `fadeout reproduce`, and what it says at the end."""

import json
import os
import shutil
import sys

import pytest
from launching import ROOT, TABLE, TARGET, reproduce
from snakemake import cli
from snakemake.logging import logger

from fadeout.errors import InputError
from fadeout.papers.registry import PAPERS
from fadeout.workflow.launcher import command
from fadeout.workflow.launcher.arguments import parse
from fadeout.workflow.launcher.options import CHANGING, PARTIAL, PRINTING, READ_ONLY
from fadeout.workflow.launcher.recovery import TOKEN

STUDY = f"studies={{s: {{model: '{ROOT}/examples/allee.yaml', sweep: {{N: 50}}}}}}"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(TOKEN, "")
    monkeypatch.setattr(logger, "filters", [])


def config(*arguments):
    return json.loads(parse(list(arguments), PAPERS)[1].configfile[0].read_text())


@pytest.mark.parametrize(
    ("files", "arguments", "message"),
    [
        ({}, ["--configfile", "none.yaml"], "none.yaml: cannot be read"),
        ({"a.yaml": "seed: 2"}, ["--configfile", "a.yaml", "none.yaml"], "none.yaml: cannot be read"),
        ({"a.yaml": "\nsede: 2"}, ["--configfile", "a.yaml"], "a.yaml:2: sede: unknown key.*seed"),
        ({"a.json": '{\n\t"seed": -1\n}'}, ["--configfile", "a.json"], "a.json:2: seed: must be"),
        ({"a.json": '{"seed": 1'}, ["--configfile", "a.json"], "a.json:.* not valid"),
        ({"a.yaml": "seed: x", "p.yaml": "configfile: a.yaml"}, ["--profile", "p.yaml"], "a.yaml:1: seed"),
        ({"p.yaml": "config: {sede: 2}"}, ["--profile", "p.yaml"], "--config: sede: unknown key"),
        ({}, ["--config", "seed"], "--config: expected a key"),
        ({}, ["studies"], "no `studies:` section"),
        ({}, ["--bogus"], "^unrecognized arguments: --bogus$"),
        ({}, ["--profile", "nowhere"], r"^profile directory given \(nowhere\)"),
        ({"p.yaml": "jobs: ["}, ["--profile", "p.yaml"], "^Couldn't parse config file"),
    ],
)
def test_a_bad_config_stops_before_any_job(tmp_path, files, arguments, message):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        command.reproduce(arguments, PAPERS)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["--configfile", "a.yaml", "chen2016", TABLE],
        ["--configfile", "a.yaml", "--", "chen2016", TABLE],
        ["chen2016", "--config", "seed=7", TABLE],
    ],
)
def test_targets_may_follow_a_config(tmp_path, arguments):
    (tmp_path / "a.yaml").write_text("seed: 7")
    (tmp_path / "chen2016").mkdir()
    (tmp_path / TABLE).parent.mkdir(parents=True)
    (tmp_path / TABLE).touch()
    assert parse(arguments, PAPERS)[1].targets == ["chen2016", TABLE]
    assert int(config(*arguments)["seed"]) == 7


def test_a_bundled_config_gives_way_to_the_users_own(tmp_path):
    assert "chen2016" in config("--configfile", "config/quick.yaml")
    (tmp_path / "config").mkdir()
    (tmp_path / "config/quick.yaml").write_text("seed: 7")
    assert list(config("--configfile", "config/quick.yaml")) == ["seed"]


def test_a_local_run_takes_all_cores_unless_told():
    assert parse([], PAPERS)[1].cores == cli.parse_cores("all")
    assert parse(["--cores", "7"], PAPERS)[1].cores == 7
    assert parse(["--jobs", "7"], PAPERS)[1].cores is None


@pytest.mark.parametrize(
    ("arguments", "succeeds", "printed"),
    [
        ([], True, True),
        (["studies", "--config", STUDY], True, True),
        ([], False, False),
        (["chen2016"], True, False),
        (["--until", TARGET], True, False),
        *(([option], True, False) for option in ("-n", "--list", "--dag", "--unlock", "--touch", "--report")),
        (["--delete-all-output"], True, False),
    ],
)
def test_the_page_is_announced_only_after_a_whole_run(
    tmp_path, monkeypatch, capsys, arguments, succeeds, printed
):
    monkeypatch.setattr(cli, "args_to_api", lambda *_: succeeds)
    (tmp_path / "results/data/studies").mkdir(parents=True)
    (tmp_path / "results/summary.txt").write_text("the summary")
    assert command.reproduce(arguments, PAPERS) == (0 if succeeds else 1)
    expected = f"\nthe summary\nOpen {tmp_path / 'results/index.html'}\n"
    assert capsys.readouterr().out == (expected if printed else "")


def test_a_report_in_a_fresh_clone_runs_the_workflow_first(tmp_path):
    (tmp_path / "results").mkdir()
    shutil.copy(ROOT / "results/README.md", tmp_path / "results")
    assert parse(["--report"], PAPERS)[1].report_after_run
    (tmp_path / "results/data/chen2016").mkdir(parents=True)
    assert not parse(["--report"], PAPERS)[1].report_after_run


@pytest.mark.parametrize("name", ["default", "profiles/default"])
def test_a_folder_called_default_is_no_profile(tmp_path, name):
    (tmp_path / name).mkdir(parents=True)
    assert parse([], PAPERS)[1].rerun_incomplete
    (tmp_path / name / "config.yaml").write_text("retries: 7")
    assert parse([], PAPERS)[1].retries == 0
    assert parse(["--workflow-profile", name], PAPERS)[1].retries == 7


@pytest.mark.parametrize("option", ["-n", "-p", "--verbose", "--quiet", "--summary", "--unlock"])
def test_an_option_that_asks_for_snakemakes_output_gets_it(option):
    assert parse([], PAPERS)[1].logger == ["fadeout"]
    assert parse([option], PAPERS)[1].logger == []


def test_the_options_that_the_launcher_watches_exist():
    assert set(READ_ONLY + CHANGING + PARTIAL + PRINTING) <= set(vars(parse([], PAPERS)[1]))


def test_help_names_the_targets(capsys):
    assert command.reproduce(["--help"], PAPERS) == 0
    assert "studies" in capsys.readouterr().out


def test_a_failure_shows_the_end_of_its_log(tmp_path):
    # Python runs this file at start-up, and so the step fails as it would for want of memory.
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        "if 'steps.compute' in sys.orig_argv:\n"
        "    print(*range(100), 'last words', sep='\\n', flush=True)\n"
        "    os._exit(1)\n"
    )
    output = reproduce(tmp_path, TARGET, status=1, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    at_once, _, later = output.partition("Exiting because")
    assert f"Error in {TARGET}\n" in at_once
    assert "    99\n    last words\n" in at_once
    assert f"Error in {TARGET}" not in later
    assert " … " in next(line for line in at_once.splitlines() if "exit status 1" in line)
    ending = later.partition(f"Its log, {tmp_path}/results/logs/chen2016/branches.log, ends:")[2]
    assert ending.split() == [*map(str, range(89, 100)), "last", "words"]


@pytest.mark.slow
def test_snakemakes_other_actions_work(tmp_path):
    figure = "chen2016_fig01"
    assert figure in reproduce(tmp_path, "--list")
    assert "digraph" in reproduce(tmp_path, figure, "--dag")
    assert "This was a dry-run" in reproduce(tmp_path, "--dry-run", "--", figure)
    reproduce(tmp_path, figure, "--report")
    assert "fig01.png" in (tmp_path / "report.html").read_text()
    reproduce(tmp_path, "--unlock")
    reproduce(tmp_path, figure, "--touch", "--config", "chen2016={branches: {points: 7}}")
    assert "Nothing to be done" in reproduce(tmp_path, figure, "--config", "chen2016={branches: {points: 7}}")
    reproduce(tmp_path, "--delete-all-output")
    assert not (tmp_path / TABLE).exists()


def test_plain_snakemake_works_from_the_checkout(tmp_path):
    snakemake = [sys.executable, "-m", "snakemake", "--cores", "1", "--directory", tmp_path]
    reproduce(ROOT, f"{TARGET}_grid", command=snakemake)
    assert (tmp_path / "results/grids/chen2016/branches.parquet").exists()
