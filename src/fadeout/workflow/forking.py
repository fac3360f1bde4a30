"""Start a local job as a copy of a process that has already imported the large libraries.

Importing them takes longer than most jobs do. The process that Snakemake starts for a job is a client: it
sends its arguments, environment and standard streams to the run's server, and waits. The server forks a
supervisor, which forks the job, reports its exit status to the client, and kills it if the client dies.
So to Snakemake the job looks like any other.

The server imports only other packages, so a job reads the same source of fadeout with or without it.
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

# The environment variable that names the server's socket, in Linux's abstract namespace.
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
    # BLAS fixes its number of threads when it is imported, and the server imported it with one.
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
    print("Error: the process that supervised this job has died.", file=sys.stderr)
    return 1


def serve(listener: socket.socket) -> None:
    """Take jobs until standard input closes, and then exit. This returns only in a new job's process.

    Each job's log, seconds of CPU and peak memory in kB are printed as a line of JSON.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the launcher ends the jobs
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # and supervisors are reaped automatically
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as client:
            try:
                if not _is_ours(client):
                    continue
                streams = socket.recv_fds(client, 1, len(STREAMS))[1]
                job = json.loads(client.makefile().readline())
            except (OSError, ValueError):
                continue
            for library in LIBRARIES.get(job["argv"][1], TABLES):
                with suppress(Exception):  # a job that needs it will fail with the same error
                    importlib.import_module(library)
            gc.freeze()
            if os.fork() == 0:
                listener.close()
                return _supervise(client, job, streams)
            for stream in streams:
                os.close(stream)
    sys.exit()


def _supervise(client: socket.socket, job: dict[str, Any], streams: list[int]) -> None:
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
            client.recv(1)
        os.kill(process, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
    _, status, usage = os.wait4(process, 0)
    code = os.waitstatus_to_exitcode(status)
    with suppress(OSError):
        log = Path(f"/proc/self/fd/{streams[1]}").readlink()
        print(json.dumps([str(log), usage.ru_utime + usage.ru_stime, usage.ru_maxrss]), flush=True)
    with suppress(OSError):
        # A shell reports the signal n as 128 + n.
        client.sendall(b"%d\n" % (code if code >= 0 else 128 - code))
    os._exit(0)


def _is_ours(peer: socket.socket) -> bool:
    """Whether the peer runs as this user. Any user can connect to an abstract socket, or take its name."""
    credentials = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3I"))
    return bool(struct.unpack("3I", credentials)[1] == os.getuid())
