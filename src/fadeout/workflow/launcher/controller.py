"""Check the config, lock the folder, run Snakemake, and report the outcome."""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext

from snakemake import cli
from snakemake.exceptions import CliException
from snakemake.logging import logger
from snakemake_interface_common.exceptions import ApiError, InvalidPluginException

from fadeout.errors import InputError
from fadeout.workflow.launcher.arguments import parse
from fadeout.workflow.launcher.console import Failures
from fadeout.workflow.launcher.lock import sole_run
from fadeout.workflow.launcher.options import CHANGING, PARTIAL, any_of, is_local, is_read_only
from fadeout.workflow.launcher.records import mark_unrecorded_incomplete
from fadeout.workflow.launcher.server import fork_server
from fadeout.workflow.paper import Papers


def control(arguments: list[str], papers: Papers) -> int:
    """Run the workflow in the working directory with Snakemake's `arguments`; return the exit status."""
    parser, args = parse(arguments, papers)
    folder = args.directory
    page, summary = folder / "results" / "index.html", folder / "results" / "summary.txt"
    if is_read_only(args):
        return 0 if _snakemake(args, parser) else 1

    if is_local(args):
        # The limit on submissions is for schedulers. Here its timer would only delay the exit.
        args.max_jobs_per_timespan = None
    failures = Failures()
    logger.addFilter(failures)
    with sole_run(args) as run, fork_server(folder) if is_local(args) else nullcontext():
        if not args.drop_metadata and args.persistence_backend.name == "FILE":
            mark_unrecorded_incomplete(folder)
        run.succeeded = _snakemake(args, parser)
    if not run.succeeded:
        failures.show()
        return 1
    whole = not any_of(args, CHANGING + PARTIAL) and args.executor != "touch"
    if whole and set(args.targets or ["all"]) & {"all", "studies"}:
        print(f"\n{summary.read_text(encoding='utf-8')}\nOpen {page}")
    return 0


def _snakemake(args: Namespace, parser: ArgumentParser) -> bool:
    try:
        return bool(cli.args_to_api(args, parser))
    except (ApiError, CliException, InvalidPluginException) as error:
        raise InputError(str(error)) from None
