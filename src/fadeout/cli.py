"""The command line. Each command imports what it needs, so that `--help` is instant."""

import sys
from pathlib import Path

import click

from fadeout.errors import FadeoutError


class Untouched(click.Command):
    """A command whose arguments, `--help` and `--` included, belong to another program."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.args = args
        return args


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fadeout", prog_name="fadeout")
def cli() -> None:
    """Extinction of stochastic populations, by master equation, sampling and instantons."""


@cli.command(cls=Untouched)
@click.pass_context
def reproduce(context: click.Context) -> None:
    """Run the whole workflow into ./results; arguments go to Snakemake."""
    from fadeout.workflow.launch import reproduce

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


def main() -> None:
    try:
        sys.exit(cli.main(prog_name="fadeout", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except FadeoutError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(1)
    except click.Abort:
        click.echo("Interrupted.", err=True)
        sys.exit(130)
