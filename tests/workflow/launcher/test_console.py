"""The progress bar. Its other form, a line for each job, is checked on the runs of the studies' tests."""

import io
import logging
import os
import sys

from snakemake_interface_logger_plugins.common import LogEvent

from fadeout.workflow.launcher.console import Console


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_without_a_size_gets_a_line_for_a_job(monkeypatch):
    screen, terminal = os.openpty()
    with os.fdopen(screen) as shown, os.fdopen(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        console = Console(None, None)
        for fields in (
            {"event": LogEvent.RUN_INFO, "stats": {"total": 4}},
            {"event": LogEvent.JOB_FINISHED, "job_id": 1},
        ):
            console.emit(logging.makeLogRecord(fields))
        print(file=stream, flush=True)
        assert shown.readline().startswith("[1/4]")


def test_a_terminal_gets_a_bar_and_warnings_but_no_line_for_a_job(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    console = Console(None, None)

    def log(msg="", levelno=logging.INFO, **fields):
        console.emit(logging.makeLogRecord({"msg": msg, "levelno": levelno, **fields}))

    log(event=LogEvent.RUN_INFO, stats={"total": 4})
    log("Select jobs to execute...")
    log(event=LogEvent.JOB_INFO, jobid=1, rule_name="first", wildcards={})
    log(event=LogEvent.JOB_INFO, jobid=2, rule_name="second", wildcards={"shard": "3"})
    log(event=LogEvent.JOB_FINISHED, job_id=1)
    bar = screen.getvalue().rpartition("\r")[2]
    assert "1/4 jobs" in bar
    assert bar.rstrip().endswith("] second 3")
    assert "\n" not in screen.getvalue()
    assert "Select" not in screen.getvalue()
    log("Mind the gap", logging.WARNING)
    assert "Mind the gap\n" in screen.getvalue()
    console.close()
