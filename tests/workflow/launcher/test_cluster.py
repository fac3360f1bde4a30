"""The cluster profiles, against stand-ins for Slurm's commands. tests/slurm/run uses the real ones."""

import os
import re
import shlex
import subprocess
import sys

import pytest
from launching import ROOT, reproduce

from fadeout.errors import FadeoutError, InputError
from fadeout.papers.registry import PAPERS
from fadeout.workflow.launcher import recovery
from fadeout.workflow.launcher.arguments import parse

PROFILES = ["profiles/slurm", "profiles/cluster-generic"]
BRISK = ["--seconds-between-status-checks", "1"]


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Put shell scripts on PATH, by name."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("FADEOUT_CACHE", "")

    def install(**scripts):
        for name, body in scripts.items():
            (folder / name).write_text(f"#!/bin/sh\n{body}\n")
            (folder / name).chmod(0o755)

    return install


@pytest.mark.parametrize("profile", PROFILES)
def test_a_bundled_profile_keeps_its_settings_and_shares_a_cache(tmp_path, commands, profile):
    args = parse([f"--profile={profile}"], PAPERS)[1]
    assert (args.executor, args.jobs, args.cores, args.retries) == ("cluster-generic", 100, 1, 2)
    assert "FADEOUT_CACHE" in args.envvars
    assert os.environ["FADEOUT_CACHE"] == str(tmp_path / ".snakemake/kernels")


def test_a_python_with_spaces_in_its_path_is_reached_by_a_link(tmp_path, commands, monkeypatch):
    (prefix := tmp_path / "my files").mkdir()
    (prefix / "python").touch()
    monkeypatch.setattr(sys, "prefix", str(prefix))
    monkeypatch.setattr(sys, "executable", str(prefix / "python"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(prefix))
    with pytest.raises(InputError, match="path has spaces"):
        parse(["--profile", "profiles/slurm"], PAPERS)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    parse(["--profile", "profiles/slurm"], PAPERS)
    assert " " not in sys.executable
    assert (prefix / "python").samefile(sys.executable)


@pytest.mark.parametrize("name", ["a$b", "a`b`", 'a"b'])
def test_a_folder_that_a_shell_would_interpret_is_refused(commands, name):
    with pytest.raises(InputError, match="would interpret"):
        parse(["--profile", "profiles/slurm", "--directory", name], PAPERS)


def test_the_slurm_plugins_options_are_taken_or_named(commands, monkeypatch, capsys):
    monkeypatch.setenv("SBATCH_QOS", "")
    parse(
        ["--profile=profiles/slurm", "--slurm-status-command=sacct", "--slurm-qos=low", "--slurm-requeue"],
        PAPERS,
    )
    assert os.environ["SBATCH_QOS"] == "low"
    assert capsys.readouterr().err == "--slurm-requeue has no effect with this profile.\n"


FORGOTTEN = "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1"
SILENT = "echo 'error: Unable to contact slurm controller (connect failure)' >&2; exit 1"
IN_FEDERATION = 'case "$*" in *--federation*) echo {} ;; esac; echo REVOKED'
ALIVE = ["RUNNING", "PENDING", "REQUEUED", "RESIZING", "SUSPENDED", "REVOKED"]
MAY_CLEAR = ["InvalidAccount", "PartitionNodeLimit", "QOSMaxNodePerUserLimit", "QOSMaxSubmitJobPerUserLimit"]
NEVER_CLEAR = [
    *("QOSMinCpuNotSatisfied", "QOSMinGRES", "QOSMaxMemoryPerNode", "MaxMemPerLimit"),
    *("AccountNotAllowed", "QOSNotAllowed", "AssocMaxCpuPerNode", "InvalidQOS"),
]


def script(name, *arguments, **environment):
    """The exit status and output of one of the scripts that both profiles run."""
    command = [ROOT / "profiles/cluster-generic" / name, *arguments]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True)
    return done.returncode, done.stdout.strip()


@pytest.mark.parametrize(
    ("squeue", "sacct", "status"),
    [
        ("echo job:PENDING:Priority", "exit 1", "running"),
        ("echo job:PENDING:JobHeldUser", "exit 1", "running"),
        ("echo job:PENDING:QOSMaxJobsPerUserLimit", "exit 1", "running"),
        ("echo job:REQUEUED:None", "exit 1", "running"),
        ("echo 'squeue: a warning' >&2; echo job:COMPLETED:None", "exit 1", "success"),
        ("echo job:OUT_OF_MEMORY:OutOfMemory", "exit 1", "failed"),
        ("echo job:PREEMPTED:None", "exit 1", "failed"),
        ("echo job:PENDING:PartitionTimeLimit", "exit 1", "failed"),
        ("echo job:PENDING:QOSMaxWallDurationPerJobLimit", "exit 1", "failed"),
        ("echo job:PENDING:launch failed requeued held", "exit 1", "failed"),
        *((f"echo job:PENDING:{reason}", "exit 1", "running") for reason in MAY_CLEAR),
        *((f"echo 'job:PENDING:{reason}|short'", "exit 1", "failed") for reason in NEVER_CLEAR),
        ("echo 'job:PENDING:PartitionTimeLimit|short,long'", "exit 1", "running"),
        ("echo 'job:PENDING:DependencyNeverSatisfied|short,long'", "exit 1", "failed"),
        ("echo job:REVOKED:None", "exit 1", "running"),
        ("echo job:REVOKED:None", IN_FEDERATION.format("RUNNING"), "running"),
        ("echo job:REVOKED:None", IN_FEDERATION.format("COMPLETED"), "success"),
        ("echo job:REVOKED:None", IN_FEDERATION.format("TIMEOUT"), "failed"),
        ("echo job:COMPLETED:None; echo job:REVOKED:None", "exit 1", "success"),
        (FORGOTTEN, IN_FEDERATION.format("COMPLETED"), "success"),
        (SILENT, "exit 1", "running"),
        (FORGOTTEN, "echo COMPLETED", "success"),
        (FORGOTTEN, "echo CANCELLED by 1000", "failed"),
        *((FORGOTTEN, f"echo {state}", "running") for state in ALIVE),
        ("true", "echo RUNNING", "running"),
        (FORGOTTEN, "exit 1", "failed"),
        (FORGOTTEN, "exit 124", "running"),
        (FORGOTTEN, "echo 'sacct: error: Connection refused' >&2; exit 1", "running"),
        ("true", "true", "failed"),
    ],
)
def test_the_status_command(tmp_path, commands, squeue, sacct, status):
    commands(squeue=squeue, sacct=sacct, scancel="touch cancelled")
    assert script("status", "7") == (0, status)
    assert (tmp_path / "cancelled").exists() == (status == "failed")


@pytest.mark.parametrize("name", ["PARTITION", "ACCOUNT", "QOS", "NAMES", "USERS"])
def test_the_users_filters_do_not_hide_a_job(tmp_path, commands, name):
    commands(
        squeue=f'[ -n "$SQUEUE_{name}" ] || echo job:RUNNING:None',
        sacct="exit 1",
        scancel=f'[ -n "$SCANCEL_{name}" ] || touch cancelled',
    )
    filters = {f"SQUEUE_{name}": "other", f"SCANCEL_{name}": "other"}
    assert script("status", "7", **filters) == (0, "running")
    assert script("cancel", "7", **filters) == (0, "")
    assert (tmp_path / "cancelled").exists()


def test_a_job_that_lives_only_in_accounting_is_not_awaited_for_ever(commands, capfd):
    commands(squeue=FORGOTTEN, sacct="echo RUNNING", scancel="true")
    assert [script("status", "7", FADEOUT_QUEUE_SECONDS="0")[1] for _ in range(2)] == ["running", "failed"]
    assert "7: RUNNING, according to sacct, for too long" in capfd.readouterr().err


def test_only_an_unbroken_outage_stops_the_run(commands):
    def status(squeue, **environment):
        commands(squeue=squeue)
        return script("status", "7", **environment)

    assert status(SILENT) == status(SILENT) == (0, "running")
    assert status(SILENT, FADEOUT_OUTAGE_SECONDS="0") == (1, "")
    assert status("echo job:RUNNING:None") == (0, "running")
    assert status(SILENT, FADEOUT_OUTAGE_SECONDS="0") == (0, "running")


def test_a_job_that_waits_says_why_once_and_does_not_wait_for_ever(tmp_path, commands, capfd):
    def status(job, state, **environment):
        commands(squeue=f"echo job:{state}", scancel="touch cancelled")
        return script("status", job, **environment)[1]

    assert {status(job, "PENDING:PartitionDown") for job in "778"} == {"running"}
    (line,) = capfd.readouterr().err.splitlines()
    assert "7 is waiting (PENDING:PartitionDown)" in line
    # The time that a job has run is no wait.
    for state in "RUNNING:None", "RUNNING:None", "SUSPENDED:None":
        assert status("7", state, FADEOUT_QUEUE_SECONDS="0") == "running"
    assert not (tmp_path / "cancelled").exists()
    assert status("8", "PENDING:PartitionDown", FADEOUT_QUEUE_SECONDS="0") == "failed"
    assert "8: PENDING:PartitionDown, for too long" in capfd.readouterr().err
    assert (tmp_path / "cancelled").exists()


def test_the_submissions_of_a_run_share_one_wait_for_the_scheduler(tmp_path, commands):
    (tmp_path / "job").touch()
    (tmp_path / "now").write_text("0")
    clock = {"date": "cat now", "sleep": "echo $(($(cat now) + 1000)) >later; mv later now"}
    commands(sbatch=SILENT, **clock)
    assert [script("submit", "job") for _ in range(3)] == [(1, "")] * 3
    assert int((tmp_path / "now").read_text()) == 2000
    commands(sbatch="echo 7")
    assert script("submit", "job") == (0, "7")
    commands(sbatch=SILENT)
    assert script("submit", "job") == (1, "")
    assert int((tmp_path / "now").read_text()) == 4000


def test_clearing_up_during_an_outage_does_not_ask_about_every_job(tmp_path, commands, monkeypatch):
    commands(squeue=f'echo "$*" >>asked; {SILENT}', scancel='echo "$*" >>cancelled; exit 1')
    monkeypatch.setattr(recovery, "CANCEL_SECONDS", 0.1)
    monkeypatch.setattr(recovery, "QUEUE_PAUSE", 0.1)
    args = parse(["--profile", "profiles/slurm", "--directory", "work"], PAPERS)[1]
    with pytest.raises(FadeoutError, match="cancel those of 7 8 9 "):
        recovery.stop_cluster_jobs([["generic", job] for job in "789"], args)
    assert (tmp_path / "work/cancelled").read_text().split() == ["9", "8", "7"]
    assert len((tmp_path / "work/asked").read_text().splitlines()) == 1


def test_a_submission_outlasts_an_outage_but_not_a_refusal(tmp_path, commands):
    (tmp_path / "job").touch()
    commands(sbatch=f"[ -e tried ] && echo 7 && exit; touch tried; {SILENT}", sleep="true")
    assert script("submit", "job") == (0, "7")
    commands(sbatch=SILENT)
    assert script("submit", "job", FADEOUT_OUTAGE_SECONDS="0") == (1, "")
    commands(sbatch="[ -e refused ] && echo 8 && exit; touch refused; echo 'Invalid account' >&2; exit 1")
    assert script("submit", "job") == (1, "")
    commands(sbatch="echo 9", timeout='[ -e hung ] && shift && exec "$@"; touch hung; exit 124')
    assert script("submit", "job") == (0, "9")
    assert (tmp_path / "hung").exists()


def test_an_id_may_name_its_cluster(tmp_path, commands):
    commands(**dict.fromkeys(["squeue", "sacct", "scancel"], 'echo "$*" >>asked; echo "CLUSTER: far" >&2'))
    assert script("status", "7;far") == (0, "failed")
    assert script("cancel", "7;far", "8") == (0, "")
    *far, near = (tmp_path / "asked").read_text().splitlines()
    assert len(far) == 4
    assert all(re.fullmatch(r"--clusters=far .*\b7", line) for line in far)
    assert near == "8"


@pytest.mark.long
def test_a_study_outlasts_an_outage_and_lost_jobs_and_its_path_stays_text(tmp_path, commands):
    model = tmp_path / "default" / "$HOME `touch expanded` <b> {c}.yaml"
    model.parent.mkdir()
    model.write_bytes((ROOT / "examples/allee.yaml").read_bytes())
    study = f"studies={{s: {{model: '{model}', sweep: {{N: 20}}, methods: exact}}}}"
    commands(
        sbatch="""echo "$*" >>submitted
            for script; do :; done
            count=$(wc -l <submitted)
            [ "$count" -lt 3 ] && echo "$count" || { sh "$script" >&2; echo '3;far'; }""",
        squeue=f"""case "$*" in
            *=1) [ -e down ] && echo job:PREEMPTED:None && exit; touch down; {SILENT} ;;
            *=2) {FORGOTTEN} ;;
            --clusters=far*=3) echo job:COMPLETED:None ;;
            *) echo job:FAILED:None ;;
            esac""",
        sacct="echo CANCELLED by 1000",
        scancel="true",
    )
    options = "--profile", "profiles/slurm", *BRISK, "--config", study
    output = reproduce(tmp_path, "studies_s.exact", *options)
    requests = re.findall(
        r"--cpus-per-task=1 --mem=(\d+) --time=(\d+) ", (tmp_path / "submitted").read_text()
    )
    assert requests == [("4000", "30"), ("8000", "60"), ("16000", "120")]
    assert all(cause in output for cause in ("does not answer", "1: PREEMPTED", "2: CANCELLED by 1000"))
    assert "A job failed" not in output
    assert (tmp_path / "results/data/studies/s.exact.parquet").exists()
    assert not (tmp_path / "expanded").exists()


def test_the_manuals_site_profile_takes_one_cheap_table_out_of_its_group(tmp_path, commands):
    site = re.search(r"```yaml\n(# site.yaml.*?)```", (ROOT / "docs/cluster.md").read_text(), re.S)[1]
    (tmp_path / "site.yaml").write_text(site + "  no_such_rule: {runtime: 1}\n")
    commands(sbatch='echo "$*" >>submitted; exit 1')
    options = (
        "--profile",
        "profiles/slurm",
        "--profile",
        "site.yaml",
        "--retries",
        "0",
        "--keep-going",
        *BRISK,
    )
    output = reproduce(tmp_path, "chen2016_branches", "chen2016_paths", *options, status=1)
    assert re.findall(r"has no rule (\w+)", output) == ["no_such_rule"]
    wanted = "--time", "--account", "--partition"
    requests = [
        [word for word in shlex.split(line) if word.startswith(wanted)]
        for line in (tmp_path / "submitted").read_text().splitlines()
    ]
    assert sorted(requests) == [
        ["--time=10", "--account=physics", "--partition=short"],
        ["--time=240", "--account=physics", "--partition=long"],
    ]
