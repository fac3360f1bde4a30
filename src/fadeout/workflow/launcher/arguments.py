"""Parse Snakemake's command line, and check the config that it names."""

import hashlib
import io
import json
import re
import sys
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from pathlib import Path

from snakemake import cli
from snakemake.exceptions import CliException, WorkflowError

from fadeout.errors import InputError
from fadeout.io.files import atomic
from fadeout.workflow.config import load_config, read_overrides
from fadeout.workflow.launcher.cluster import prepare_cluster
from fadeout.workflow.launcher.options import is_local, is_plain_run
from fadeout.workflow.location import ROOT
from fadeout.workflow.paper import Papers

# Left to find its profile, Snakemake would take anything called `default` in the working directory.
WORKFLOW = (f"--snakefile={ROOT / 'Snakefile'}", f"--workflow-profile={ROOT / 'profiles' / 'default'}")
PROFILE_OPTIONS = ("--profile", "--workflow-profile")


def parse(arguments: list[str], papers: Papers) -> tuple[ArgumentParser, Namespace]:
    """Parse `arguments`, check the config, and fill in the defaults that a profile cannot express."""
    notes = io.StringIO()
    try:
        with redirect_stderr(notes):
            parser, args = cli.parse_args([*WORKFLOW, *_find_profiles(arguments)])
    except (CliException, WorkflowError) as error:
        raise InputError(str(error)) from None
    except SystemExit as stop:
        # The cause comes after two hundred lines of usage.
        if stop.code and (cause := re.split(r"(?m)^(?:\S+: e|E)rror: ", notes.getvalue())[-1].strip()):
            raise InputError(cause) from None
        raise
    args.directory = Path(args.directory or ".").resolve()
    _separate_targets(args)
    _check_config(args, papers)
    if is_local(args):
        if args.cores is None and args.jobs is None:
            args.cores = cli.parse_cores("all")
    else:
        prepare_cluster(args)
    if args.report and not any((args.directory / "results").glob("*/*")):
        args.report_after_run = True
    if is_plain_run(args):
        args.logger = ["fadeout"]
    else:
        sys.stderr.write(notes.getvalue())
    return parser, args


def _bundled(name: str | Path) -> str:
    """`name` in the working directory, or if it is only there, in the workflow's own folder."""
    return str(ROOT / name if not Path(name).exists() and (ROOT / name).exists() else name)


def _find_profiles(arguments: list[str]) -> list[str]:
    found = list(arguments)
    for index, argument in enumerate(arguments):
        option, equals, value = argument.partition("=")
        if option in PROFILE_OPTIONS and equals:
            found[index] = f"{option}={_bundled(value)}"
        elif index and arguments[index - 1] in PROFILE_OPTIONS:
            found[index] = _bundled(argument)
    return found


def _separate_targets(args: Namespace) -> None:
    """`--configfile` and `--config` take all the words that follow. Move any targets among them back."""

    def is_config(path: Path) -> bool:
        return path.suffix.lower() in (".yaml", ".yml", ".json") or (
            path.exists() and not path.is_dir() and "results" not in path.parts
        )

    files, settings = args.configfile or [], args.config or []
    targets = [str(file) for file in files[1:] if not is_config(file)]
    args.configfile = [*files[:1], *filter(is_config, files[1:])]
    targets += [setting for setting in settings[1:] if "=" not in setting]
    args.config = [*settings[:1], *(setting for setting in settings[1:] if "=" in setting)]
    args.targets = [*args.targets, *targets]


def _check_config(args: Namespace, papers: Papers) -> None:
    for setting in args.config:
        try:
            cli.parse_config([setting])
        except ValueError:
            raise InputError(
                f"--config: expected a key of the config, '=' and a value, not {setting!r}"
            ) from None
    overrides = read_overrides(
        [Path(_bundled(file)) for file in args.configfile], cli.parse_config(args.config), papers
    )
    if "studies" in args.targets and not load_config(overrides, papers).studies:
        raise InputError("studies: the config has no `studies:` section; pass yours with --configfile")

    # Snakemake reads only UTF-8, and reports no line numbers, so it gets the checked config as JSON.
    text = json.dumps(overrides)
    checked = args.directory / ".snakemake" / f"config-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
    try:
        with atomic(checked) as scratch:
            scratch.write_text(text)
    except OSError as error:
        raise InputError(f"{args.directory}: cannot write here ({error.strerror}); use --directory") from None
    args.configfile, args.config = [checked], None
