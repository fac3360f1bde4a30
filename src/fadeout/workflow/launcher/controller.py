"""Check the config, take the folder, hand over to Snakemake, and say how it went."""

from argparse import ArgumentParser, Namespace

from snakemake import cli
from snakemake.exceptions import CliException
from snakemake.logging import logger
from snakemake_interface_common.exceptions import ApiError, InvalidPluginException

from fadeout.errors import InputError
from fadeout.workflow.launcher.arguments import is_local, parse
from fadeout.workflow.launcher.failures import Failures
from fadeout.workflow.launcher.lock import sole_run
from fadeout.workflow.launcher.records import distrust_unrecorded

# Options that make Snakemake do something else than run jobs: those that only look, and those that change.
LOOKING = (
    *("dryrun", "lint", "list_rules", "list_target_rules", "print_compilation", "containerize", "archive"),
    *("dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary", "generate_unit_tests"),
    *("list_changes", "list_input_changes", "list_params_changes", "list_untracked", "list_conda_envs"),
)
CHANGING = (
    *("touch", "unlock", "delete_all_output", "delete_temp_output", "cleanup_metadata", "cleanup_shadow"),
    *("conda_cleanup_envs", "conda_create_envs_only", "container_cleanup_images"),
)
# Options with which a run can succeed and yet not reach its target.
PARTIAL = ("until", "omit_from", "batch", "immediate_submit", "allowed_rules")


def control(arguments: list[str]) -> int:
    """Run the workflow in the working directory with Snakemake's `arguments`; return the exit status."""
    parser, args = parse(arguments)
    folder = args.directory
    page, summary = folder / "results" / "index.html", folder / "results" / "summary.txt"
    if args.report and not page.parent.exists():
        args.report_after_run = True
    only_report = (args.report or args.reporter) and not args.report_after_run
    if only_report or _any(args, LOOKING) or args.executor == "dryrun":
        return 0 if _snakemake(args, parser) else 1

    if is_local(args):
        # The limit on submissions is for schedulers. Here its timer would only delay the exit.
        args.max_jobs_per_timespan = None
    failures = Failures()
    logger.addFilter(failures)
    with sole_run(args) as run:
        if not args.drop_metadata and args.persistence_backend.name == "FILE":
            distrust_unrecorded(folder)
        run.succeeded = _snakemake(args, parser)
    if not run.succeeded:
        failures.show(folder)
        return 1
    whole = not _any(args, CHANGING + PARTIAL) and args.executor != "touch"
    if whole and set(args.targets or ["all"]) & {"all", "studies"}:
        print(f"\n{summary.read_text(encoding='utf-8')}\nOpen {page}")
    return 0


def _any(args: Namespace, options: tuple[str, ...]) -> bool:
    return any(getattr(args, option, None) for option in options)


def _snakemake(args: Namespace, parser: ArgumentParser) -> bool:
    try:
        return bool(cli.args_to_api(args, parser))
    except (ApiError, CliException, InvalidPluginException) as error:
        raise InputError(str(error)) from None
