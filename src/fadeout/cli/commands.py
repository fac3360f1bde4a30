"""The command line. Each command imports what it needs, so that `--help` is instant."""

from __future__ import annotations

import io
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fadeout.cli.options import (
    COUNT,
    FILE,
    FRACTION,
    NUMBER,
    POSITIVE,
    TIME,
    Command,
    Untouched,
    method_options,
    model_options,
    output_option,
    read_routes,
    read_settings,
)
from fadeout.errors import FadeoutError, FadeoutWarning, Interrupted

if TYPE_CHECKING:
    from fadeout.io.record import Result
    from fadeout.model import Model

INTERRUPTED = 130


def model_command(ask: Callable[..., Any]) -> Command:
    """Make a command of a function that takes a model and options, and returns an answer."""

    @model_options
    @wraps(ask)
    def command(
        path: str,
        settings: tuple[str, ...],
        routes: tuple[str, ...],
        scale: float | None,
        as_json: bool,
        plot: Path | None,
        output: Path | None,
        **options: Any,
    ) -> None:
        with printed_warnings():
            from fadeout.cli import delivery
            from fadeout.cli.examples import find_model
            from fadeout.model import load_model

            model = load_model(
                find_model(path), read_settings(settings), routes=read_routes(routes), scale=scale
            )
            delivery.check_files(output=output, plot=plot)

            def deliver(result: Result) -> None:
                if choice := getattr(result, "choice", None):
                    click.echo(f"Method: {choice}.", err=True)
                try:
                    if output:
                        delivery.write_table(model, result, options, output)
                finally:
                    # A file that cannot be written must not cost the answer.
                    click.echo(delivery.report(model, result, options, as_json=as_json, output=output))

            began = time.monotonic()
            try:
                deliver(result := ask(model, **options))
            except Interrupted as interrupt:
                if interrupt.partial is not None:
                    click.echo("The estimate so far:", err=True)
                    deliver(interrupt.partial)
                raise
            if plot:
                delivery.write_picture(model, result, options, plot, spent=time.monotonic() - began)

    return command


@contextmanager
def printed_warnings() -> Iterator[None]:
    """Show the package's warnings as plain sentences, once each."""
    usual, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *where: Any, **options: Any) -> None:
        if not issubclass(category, FadeoutWarning):
            usual(message, category, *where, **options)
        elif str(message) not in seen:
            seen.add(str(message))
            click.echo(f"Warning: {str(message).rstrip('.')}.", err=True)

    with warnings.catch_warnings(action="always", category=FadeoutWarning):
        warnings.showwarning = show
        yield


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="fadeout", prog_name="fadeout")
def cli() -> None:
    """Extinction of stochastic populations, by master equation, sampling and instantons.

    MODEL is a list of reactions in a YAML or SBML file, or one of the names that `fadeout examples` lists.
    """


@cli.command()
@model_command
@method_options("extinction")
@click.option("--order-parameter", metavar="SUM", help='For ffs, such as "E + 2*I".  [default: automatic]')
@click.option(
    "--sensitivity", is_flag=True, help="Add d ln(mean time) / d ln(parameter) for every parameter."
)
def extinction(model: Model, **options: Any) -> Any:
    """Mean time to extinction, and the odds of each route."""
    from fadeout.questions.extinction import extinction

    return extinction(model, **options)


@cli.command()
@model_command
@click.option("--until", type=TIME, required=True, help="The final time.")
@method_options("risk")
def risk(model: Model, **options: Any) -> Any:
    """Probability of extinction by a given time.

    Rates may use the time t. The method wkb gives the action per unit of the model's size.
    """
    from fadeout.questions.risk import risk

    return risk(model, **options)


@cli.command()
@model_command
@click.option("--until", type=TIME, help="The final time.  [default: the whole distribution]")
@click.option("--points", type=COUNT, default=101, help="Times on the curve.")
@method_options("survival")
def survival(model: Model, **options: Any) -> Any:
    """The distribution of the time to extinction, and its quantiles."""
    from fadeout.questions.survival import survival

    return survival(model, **options)


@cli.command()
@model_command
@click.option("--parameter", required=True, metavar="NAME", help="The parameter to solve for.")
@click.option("--between", type=NUMBER, nargs=2, required=True, metavar="A B", help="The range to search.")
@click.option("--mean-time", type=POSITIVE, help="The wanted mean time to extinction.")
@click.option("--risk", type=FRACTION, help="Or the wanted probability of extinction, by the time --until.")
@click.option("--until", type=TIME, help="The time by which --risk applies.")
@method_options("extinction")
def critical(model: Model, **options: Any) -> Any:
    """The value of a parameter that gives a chosen mean time or risk."""
    from fadeout.questions.critical import critical

    if (options["mean_time"] is None) == (options["risk"] is None) or (options["risk"] is None) != (
        options["until"] is None
    ):
        raise click.UsageError("give either --mean-time, or --risk and --until")
    return critical(model, **options)


@cli.command()
@model_command
@click.option("--until", type=TIME, required=True, help="The final time.")
@click.option("--points", type=COUNT, default=101, help="Evenly spaced times, from 0 to the final time.")
@click.option("--runs", type=COUNT, default=1, help="Independent runs.")
@output_option
def simulate(model: Model, **options: Any) -> Any:
    """Exact Gillespie runs, written to a table or drawn.

    The table's columns are run, time and one for each species.
    """
    from fadeout.questions.simulate import simulate

    return simulate(model, **options)


@cli.command()
@click.argument("name", required=False)
def examples(name: str | None) -> None:
    """List the example models, or print the one called NAME.

    Any command takes such a name as its MODEL.
    """
    from fadeout.cli.examples import show_examples

    click.echo(show_examples(name))


@cli.command(cls=Untouched)
@click.pass_context
def reproduce(context: click.Context) -> None:
    """Run the whole workflow; arguments go to Snakemake."""
    # The workflow relies on POSIX file locks, fork and a POSIX shell.
    if sys.platform == "win32" or find_spec("fcntl") is None:
        raise FadeoutError("on Windows, `fadeout reproduce` needs WSL; the other commands run without it")
    from fadeout.papers.registry import PAPERS
    from fadeout.workflow.launcher.command import reproduce

    context.exit(reproduce(context.args, PAPERS))


@cli.command()
@click.argument("results", type=FILE, default="results")
@click.option("--expected", type=FILE, metavar="DIR", help="Other expected results.")
@click.option("--update", is_flag=True, help="Write the expected results from this run instead.")
@click.pass_context
def verify(context: click.Context, results: Path, expected: Path | None, update: bool) -> None:
    """Compare a run with the published expected results."""
    from fadeout.papers.registry import PAPERS
    from fadeout.workflow.verify import verify

    context.exit(verify(results, expected, papers=PAPERS, update=update))


def run(arguments: list[str]) -> int:
    """Carry out a command, and return its exit status."""
    try:
        return cli.main(arguments, prog_name="fadeout", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except FadeoutError as error:
        click.echo(f"Error: {error}", err=True)
        return 1
    except MemoryError:
        click.echo("Error: out of memory; ask for less, or use another method", err=True)
        return 1
    except click.Abort:
        click.echo("Interrupted.", err=True)
        return INTERRUPTED


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # On Windows, output to a file or a pipe would be in a legacy code page, which has no Greek letters.
        legacy = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
        # A terminal that cannot show a Greek name should still get the answer.
        sys.stdout.reconfigure(encoding="utf-8" if legacy else None, errors="backslashreplace")
    status = run(sys.argv[1:])
    if status == INTERRUPTED:
        # Python would wait for any thread that is still inside a kernel.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
