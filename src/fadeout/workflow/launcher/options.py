"""What kind of run Snakemake's options ask for."""

from argparse import Namespace

# Options that make Snakemake do something else than run jobs: those that only read, and those that write.
READ_ONLY = (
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
# Options that choose what Snakemake prints.
PRINTING = ("printshellcmds", "verbose", "quiet", "debug", "debug_dag", "show_failed_logs", "logger")


def any_of(args: Namespace, options: tuple[str, ...]) -> bool:
    return any(getattr(args, option, None) for option in options)


def is_local(args: Namespace) -> bool:
    return args.executor in (None, "local", "dryrun", "touch")


def is_read_only(args: Namespace) -> bool:
    only_report = (args.report or args.reporter) and not args.report_after_run
    return bool(only_report) or any_of(args, READ_ONLY) or args.executor == "dryrun"


def is_plain_run(args: Namespace) -> bool:
    """Whether jobs are to be run, and the user has not asked for Snakemake's own output."""
    return not (is_read_only(args) or any_of(args, CHANGING + PRINTING) or args.executor == "touch")
