"""Start a local job as a copy of a process that has already imported the large libraries.

Those imports take longer than most jobs do. The process that Snakemake starts for a job hands its arguments,
environment and open files to the run's server, and waits. The server forks a keeper, and the keeper forks the
job, which it kills if the waiting process dies. So to Snakemake the job looks like any other.

None of fadeout's own steps is loaded before the fork, so a job reads the same source either way.
"""

import gc
import importlib
import json
import os
import select
import signal
import socket
import struct
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

# The variable that names the server's socket, in Linux's abstract namespace.
ADDRESS = "FADEOUT_FORKS"
# What the server imports when the first job of a step arrives.
TABLES = "pandas", "pyarrow.parquet", "pyarrow.pandas_compat", "pydantic.main", "yaml"
LIBRARIES = {
    "steps.compute": (*TABLES, "scipy.integrate", "scipy.interpolate", "scipy.sparse.csgraph", "sympy"),
    "steps.draw": (*TABLES, "matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf"),
}
STREAMS = [0, 1, 2]


def delegate() -> int | None:
    """Have the server run this process's job, and return its exit status. None if there is no server."""
    # BLAS reads its number of threads as it loads, which in the server was one.
    if ADDRESS not in os.environ or os.environ.get("OMP_NUM_THREADS") != "1":
        return None
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(f"\0{os.environ[ADDRESS]}")
            if not _is_ours(server):
                return None
            socket.send_fds(server, [b"\n"], STREAMS)
            job = {"argv": sys.argv, "command": sys.orig_argv, "environment": dict(os.environ)}
            server.sendall(json.dumps(job | {"folder": str(Path.cwd())}).encode() + b"\n")
        except OSError:
            return None
        with suppress(OSError, ValueError):
            return int(server.makefile().readline())
    print("Error: the process that kept this job has died.", file=sys.stderr)
    return 1


def serve(listener: socket.socket) -> None:
    """Take jobs until standard input closes, and then exit. This returns only in a new job's process.

    Each job's log, seconds of CPU and peak memory in kB are printed as a line of JSON.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the launcher ends the jobs
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # and nothing waits for a keeper
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as waiting:
            try:
                if not _is_ours(waiting):
                    continue
                streams = socket.recv_fds(waiting, 1, len(STREAMS))[1]
                job = json.loads(waiting.makefile().readline())
            except (OSError, ValueError):
                continue
            for library in LIBRARIES.get(job["argv"][1], TABLES):
                with suppress(Exception):  # a job that needs it will say what is wrong
                    importlib.import_module(library)
            gc.freeze()
            if os.fork() == 0:
                listener.close()
                return _keep(waiting, job, streams)
            for stream in streams:
                os.close(stream)
    sys.exit()


def _keep(waiting: socket.socket, job: dict[str, Any], streams: list[int]) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if (process := os.fork()) == 0:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for stream, number in zip(streams, STREAMS, strict=True):
            os.dup2(stream, number)
            os.close(stream)
        os.chdir(job["folder"])
        os.environ.clear()
        os.environ.update(job["environment"])
        sys.argv, sys.orig_argv = job["argv"], job["command"]
        return

    def watch() -> None:
        with suppress(OSError):
            waiting.recv(1)
        os.kill(process, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
    _, status, usage = os.wait4(process, 0)
    code = os.waitstatus_to_exitcode(status)
    with suppress(OSError):
        log = Path(f"/proc/self/fd/{streams[1]}").readlink()
        print(json.dumps([str(log), usage.ru_utime + usage.ru_stime, usage.ru_maxrss]), flush=True)
    with suppress(OSError):
        # A shell reports the signal n as 128 + n.
        waiting.sendall(b"%d\n" % (code if code >= 0 else 128 - code))
    os._exit(0)


def _is_ours(peer: socket.socket) -> bool:
    """Any user of the machine can reach such a socket, or take its name once it is free."""
    credentials = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3I"))
    return bool(struct.unpack("3I", credentials)[1] == os.getuid())
