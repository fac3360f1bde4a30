"""Watch which of the project's files real jobs open, to hold that against what their digests cover."""

import json
import os
from importlib.util import source_from_cache
from pathlib import Path

# Python runs this at the start of the launcher and of each job.
SITECUSTOMIZE = """
import atexit, json, os, sys

def note(**entry):
    with open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.jsonl"), "a") as file:
        print(json.dumps(entry, default=str), file=file)

if "fadeout.workflow.step" in sys.orig_argv:
    # A job that is forked from the server inherits this, and takes on its own command line.
    opened = set()
    sys.addaudithook(lambda event, details: opened.add(str(details[0])) if event == "open" else None)
    atexit.register(lambda: note(job=sys.orig_argv[3:5], opened=list(map(os.path.abspath, list(opened)))))
elif "reproduce" in sys.orig_argv:
    from fadeout.workflow import sources

    def noting(step, *files, find=sources.sources):
        found = find(step, *files)
        note(step=step, given=files, hashed=list(found[0]))
        return found

    sources.sources = noting
"""
SOURCES = ("src", "scripts", "workflow")


def watched(folder, environment=os.environ):
    """An environment in which `fadeout reproduce` and its jobs leave notes in `folder`."""
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(SITECUSTOMIZE)
    path = filter(None, [str(folder), environment.get("PYTHONPATH")])
    return environment | {"PYTHONPATH": os.pathsep.join(path)}


def opened_and_hashed(folder, root):
    """For each job, by step and first argument: the sources of `root` that it opened, and its digest's."""
    notes = [json.loads(line) for file in folder.glob("*.jsonl") for line in file.read_text().splitlines()]
    jobs = {}
    for note in (note for note in notes if "job" in note and "--serve" not in note["job"]):
        step, first = note["job"]
        digests = [other for other in notes if other.get("step") == step]
        if first.endswith(".py"):
            digests = [other for other in digests if any(file.endswith(first) for file in other["given"])]
        opened = {file for file in map(_source, note["opened"]) if file.is_file()}
        ours = {file for file in opened if any(file.is_relative_to(root / top) for top in SOURCES)}
        hashed = set.intersection(*(set(map(Path, other["hashed"])) for other in digests))
        jobs[step, first] = jobs.get((step, first), (set(),))[0] | ours, hashed
    return jobs


def _source(file):
    return Path(source_from_cache(file) if file.endswith(".pyc") else file)


def unhashed(folder, root):
    """What jobs opened that is missing from their digests."""
    jobs = opened_and_hashed(folder, root)
    assert jobs and all(opened for opened, _ in jobs.values())
    return {job: opened - hashed for job, (opened, hashed) in jobs.items() if opened - hashed}
