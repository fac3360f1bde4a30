"""The cluster profiles on a real Slurm, which tests/slurm/run provides."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from launching import ROOT, TABLE, TARGET, reproduce, snakemake_log, started, tables, until

pytestmark = pytest.mark.slurm

PROFILES = ["profiles/slurm", "profiles/cluster-generic"]
# Two cheap tables, which share a job, and a study in two shards, which samples and is drawn.
STUDY = f"{{model: '{ROOT}/examples/allee.yaml', sweep: {{N: [15, 20]}}, methods: ssa, rel_error: 0.2}}"
WORK = [TARGET, "gottesman2012_portraits", "studies", "--config", f"studies={{s: {STUDY}}}"]


def on(profile):
    return "--profile", profile, "--seconds-between-status-checks", "1"


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def queue(folder, field, states="all"):
    lines = ask("squeue", "--noheader", f"--states={states}", f"--format=%Z|%{field}")
    return [line.split("|")[1] for line in lines if line.startswith(f"{folder}|")]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "on the cluster").mkdir()
    return tmp_path / "on the cluster"


def test_slurm_listens_on_loopback_only():
    addresses = [line.split()[3] for line in ask("ss", "--no-header", "--listening", "--tcp", "--numeric")]
    assert len(addresses) >= 2
    assert all(address.startswith("127.") for address in addresses), addresses


def test_the_tables_are_those_of_a_local_run(tmp_path, folder):
    reproduce(tmp_path, *WORK)
    assert "index.html" in reproduce(folder, *WORK, *on("profiles/slurm"))
    local, remote = tables(tmp_path), tables(folder)
    assert local.keys() == remote.keys()
    assert [name for name in local if local[name] != remote[name]] == []

    assert queue(folder, "T") == ["COMPLETED"] * 3
    assert list(folder.glob(".snakemake/kernels/*"))
    assert "Nothing to be done" in reproduce(folder, *WORK)


def test_a_site_profile_chooses_the_partition(tmp_path, folder):
    (site := tmp_path / "site.yaml").write_text("default-resources: {slurm_partition: other}\n")
    reproduce(tmp_path, TARGET, *on("profiles/slurm"), "--profile", site, "--directory", folder)
    assert queue(folder, "P") == ["other"]
    assert len(tables(folder)) == 2


@pytest.fixture
def held():
    """Jobs wait in the queue until the test calls what this yields."""

    def state(name):
        ask("scontrol", "update", "PartitionName=main", f"State={name}")

    state("DOWN")
    yield lambda: state("UP")
    state("UP")


@pytest.mark.parametrize("profile", PROFILES)
def test_a_cancelled_job_is_retried_with_twice_the_memory_and_time(tmp_path, folder, held, profile):
    with started(folder, TARGET, *on(profile)) as run:
        ask("scancel", *until(lambda: queue(folder, "i")))
        held()
        output = run.communicate(timeout=600)[0]
    assert run.returncode == 0, output
    assert sorted(queue(folder, "m")) == ["1000M", "2000M"]
    assert sorted(queue(folder, "l")) == ["10:00", "20:00"]
    reproduce(tmp_path, TARGET)
    assert tables(folder) == tables(tmp_path)


def test_a_run_outlasts_an_outage_of_the_controller(folder, held):
    with started(folder, TARGET, *on("profiles/slurm")) as run:
        until(lambda: "Submitted" in snakemake_log(folder))
        controller = int(Path("/run/slurm/slurmctld.pid").read_text())
        os.kill(controller, signal.SIGTERM)
        try:
            assert any("The scheduler does not answer" in line for line in run.stdout)
        finally:
            ask("slurmctld")
        held()
        output = run.communicate(timeout=300)[0]
    assert run.returncode == 0, output
    assert queue(folder, "T") == ["COMPLETED"]
    assert (folder / TABLE).exists()


def test_a_job_that_can_never_start_fails_the_run(folder):
    options = "--default-resources", "slurm_partition=brief", "--retries", "0"
    output = reproduce(folder, TARGET, *on("profiles/slurm"), *options, status=1)
    assert "PartitionTimeLimit" in output
    assert queue(folder, "T") == ["CANCELLED"]


def test_the_users_squeue_filters_cancel_no_job(folder):
    filters = {"SQUEUE_PARTITION": "other", "SQUEUE_NAMES": "other", "SQUEUE_USERS": "nobody"}
    reproduce(folder, TARGET, *on("profiles/slurm"), "--retries", "0", env=os.environ | filters)
    assert queue(folder, "T") == ["COMPLETED"]


def test_a_job_waits_for_a_drained_node(folder):
    ask("scontrol", "update", "NodeName=localhost", "State=DRAIN", "Reason=test")
    with started(folder, TARGET, *on("profiles/slurm"), "--retries", "0") as run:
        try:
            assert any("is waiting (PENDING:" in line for line in run.stdout)
        finally:
            ask("scontrol", "update", "NodeName=localhost", "State=RESUME")
        output = run.communicate(timeout=300)[0]
    assert run.returncode == 0, output
    assert queue(folder, "T") == ["COMPLETED"]


def test_a_run_says_that_its_partition_is_down_and_at_last_gives_up(folder, held):
    environment = os.environ | {"FADEOUT_QUEUE_SECONDS": "3"}
    output = reproduce(folder, TARGET, *on("profiles/slurm"), "--retries", "0", status=1, env=environment)
    assert output.count("is waiting (PENDING:PartitionDown)") == 1
    assert "PENDING:PartitionDown, for too long" in output
    assert queue(folder, "T") == ["CANCELLED"]


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_no_job_survives_an_interrupted_controller(folder, held, profile, blow):
    with started(folder, TARGET, *on(profile)) as run:
        until(lambda: "Submitted" in snakemake_log(folder))
        os.killpg(run.pid, blow)
        run.communicate(timeout=120)
    if blow == signal.SIGKILL:
        assert queue(folder, "T") == ["PENDING"]
        # The grid is a local step, so this clears up and submits nothing new.
        assert "clearing up" in reproduce(folder, f"{TARGET}_grid", "--profile", profile)
    assert queue(folder, "T") == ["CANCELLED"]
