"""The command line. Each command imports what it needs, so that `--help` is instant."""

from __future__ import annotations

import io
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fadeout.errors import FadeoutError, InputError

if TYPE_CHECKING:
    from fadeout.model import Model

Command = Callable[..., None]

INTERRUPTED = 130
# How long a solver has to unwind after Ctrl-C, in seconds.
GRACE = 0.5


class Numeric(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A number as a file would have it, such as 1e4, that meets a condition."""

    def __init__(self, name: str, condition: str, holds: Callable[[float], bool]) -> None:
        self.name, self.condition, self.holds = name, condition, holds

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from fadeout.io.numbers import to_number, to_whole

        try:
            number = to_whole(value) if self.name == "integer" else to_number(value)
        except InputError as error:
            self.fail(str(error), param, ctx)
        if not self.holds(number):
            self.fail(f"must be {self.condition}, not {value}", param, ctx)
        return number


class Untouched(click.Command):
    """A command whose arguments, `--help` and `--` included, belong to another program."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.args = args
        return args


COUNT = Numeric("integer", "at least 1", lambda n: n >= 1)
until_option = click.option(
    "--until", type=Numeric("time", "0 or more", lambda t: t >= 0), required=True, help="The final time."
)
rel_error_option = click.option(
    "--rel-error",
    type=Numeric("number", "between 0 and 1", lambda x: 0 < x < 1),
    default=0.05,
    help="Relative standard error at which sampling stops.",
)


def method_option(*methods: str) -> Callable[[Command], Command]:
    choice = click.Choice(methods, case_sensitive=False)
    return click.option("--method", type=choice, default="exact", help="How to compute it.")


def model_command(function: Command) -> Command:
    """Add the options that all model commands share, and hand the command its model."""

    @click.argument("path", metavar="MODEL")
    @click.option(
        "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter; repeatable."
    )
    @click.option(
        "--seed", type=Numeric("integer", "0 or more", lambda n: n >= 0), default=0, help="Random seed."
    )
    @click.option("--threads", type=COUNT, default=1, help="Threads for sampling; the result is the same.")
    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
    @wraps(function)
    def command(path: str, settings: tuple[str, ...], **options: Any) -> None:
        with prompt_interrupt():
            from fadeout.model import load_model

            function(load_model(path, read_settings(settings)), **options)

    return command


def read_settings(settings: tuple[str, ...]) -> dict[str, float]:
    from fadeout.io.mistakes import quote
    from fadeout.model.expressions.parser import parse_constant

    values = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        try:
            if not (name and equals) or "=" in value:
                raise InputError("expected one NAME=VALUE, as in --set N=200 --set a=1.5")
            if name in values:
                raise InputError(f"{quote(name)} is set twice")
            values[name] = parse_constant(value)
        except InputError as error:
            raise InputError(f"--set {quote(setting)}: {error}") from None
    return values


@contextmanager
def prompt_interrupt() -> Iterator[None]:
    """Make Ctrl-C end the process even while a long call into compiled code keeps Python from noticing."""
    import socket
    import threading

    listener, speaker = socket.socketpair()
    unwound = threading.Event()

    def watch() -> None:
        while number := listener.recv(1):
            if number[0] == signal.SIGINT and not unwound.wait(GRACE):
                os.write(2, b"\nInterrupted.\n")
                os._exit(INTERRUPTED)

    speaker.setblocking(False)
    previous = signal.set_wakeup_fd(speaker.fileno())
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        unwound.set()
        signal.set_wakeup_fd(previous)
        speaker.close()
        watcher.join()
        listener.close()


def show(model: Model, record: dict[str, Any], as_json: bool) -> None:
    from fadeout.output import to_json, to_text

    record = {"model": model.name, "parameters": dict(model.parameters)} | record
    click.echo(to_json(record) if as_json else to_text(record, model.size))


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="fadeout", prog_name="fadeout")
def cli() -> None:
    """Extinction of stochastic populations, by master equation, sampling and instantons.

    MODEL is a list of reactions in a YAML or SBML file.
    """


@cli.command()
@model_command
@method_option("exact", "wkb", "ffs", "ssa")
@rel_error_option
@click.option("--order-parameter", metavar="SUM", help='For ffs, such as "E + 2*I".  [default: automatic]')
def extinction(model: Model, as_json: bool, method: str, **options: Any) -> None:
    """Mean time to extinction, and the odds of each route.

    \b
    exact  solves the master equation
    wkb    finds instantons, and gives the action per unit of the model's size
    ffs    uses forward flux sampling, for rare extinctions
    ssa    averages Gillespie runs
    """
    from fadeout import api, output

    record = output.extinction_record(api.extinction(model, method=method, **options), model.species)
    for trap in record.get("traps", ()):
        click.echo(
            f"Warning: the population can also linger at {output.densities(trap)}, so ln(mean time) may not "
            "grow at the rate of this action; compare --method exact.",
            err=True,
        )
    show(model, {"method": method} | record, as_json)


@cli.command()
@model_command
@until_option
@method_option("exact", "wkb", "ssa")
@rel_error_option
def risk(model: Model, as_json: bool, until: float, method: str, **options: Any) -> None:
    """Probability of extinction by a given time.

    Rates may use the time t. The method wkb gives the action per unit of the model's size.
    """
    from fadeout import api, output

    result = api.risk(model, until=until, method=method, **options)
    show(model, {"method": method, "until": until} | output.risk_record(result), as_json)


@cli.command()
@model_command
@until_option
@click.option("--points", type=COUNT, default=101, help="Evenly spaced times, from 0 to the final time.")
@click.option("--runs", type=COUNT, default=1, help="Independent runs.")
@click.option("--output", "file", type=click.Path(path_type=Path), required=True, help="The Parquet file.")
def simulate(model: Model, as_json: bool, file: Path, **options: Any) -> None:
    """Write exact Gillespie runs to a Parquet file.

    Its columns are run, time and one for each species.
    """
    from fadeout import api, output

    output.check_output(file)
    ensemble = api.simulate(model, **options)
    columns = output.write_runs(file, model, ensemble, options["seed"])
    for species, column in columns.items():
        if column != species:
            click.echo(f"Warning: the species '{species}' is in the column '{column}'.", err=True)
    runs, points, _ = ensemble.counts.shape
    if as_json:
        show(model, {"output": str(file), "runs": runs, "points": points, "events": ensemble.events}, as_json)
    else:
        click.echo(f"Wrote {runs * points:,} rows to {file}, from {ensemble.events:,} events.")


@cli.command(cls=Untouched)
@click.pass_context
def reproduce(context: click.Context) -> None:
    """Run the whole workflow; arguments go to Snakemake."""
    from fadeout.workflow.launcher.command import reproduce

    context.exit(reproduce(context.args))


@cli.command()
@click.argument("results", type=click.Path(path_type=Path), default="results")
@click.option("--expected", type=click.Path(path_type=Path), metavar="DIR", help="Other expected results.")
@click.option("--update", is_flag=True, help="Write the expected results from this run instead.")
@click.pass_context
def verify(context: click.Context, results: Path, expected: Path | None, update: bool) -> None:
    """Compare a run with the published expected results."""
    from fadeout.workflow.verify import verify

    context.exit(verify(results, expected, update=update))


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
    # A terminal that cannot show a Greek name should still get the answer.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    status = run(sys.argv[1:])
    if status == INTERRUPTED:
        # Python would wait for any thread that is still inside a kernel.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
