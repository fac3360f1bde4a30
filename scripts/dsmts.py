"""Apply the mean and variance tests of the Discrete Stochastic Model Test Suite to a folder of its cases.

The suite is by Evans, Gillespie and Wilkinson, Bioinformatics 24, 285 (2008). A case is NNNNN-settings.txt,
NNNNN-results.csv and NNNNN-sbml-l*.xml, in the folder or below it.
"""

import sys
from pathlib import Path

import click
import numpy as np
import pandas as pd

from fadeout.errors import FadeoutError, InputError
from fadeout.io.text import read_text
from fadeout.methods.sampling.gillespie.paths import simulate
from fadeout.model import Model, load_model
from fadeout.model.expressions.tree import TIME, evaluate
from fadeout.model.formats import MAX_SBML_BYTES
from fadeout.model.formats.sbml.file import File
from fadeout.model.formats.sbml.reader import amounts

# The suite expects a correct simulator to fail two or three mean tests, and five or six variance tests.
ALLOWED_MEANS, ALLOWED_VARIANCES = 3, 6


def statistics(counts: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The suite's Z and Y at each time, for counts of shape (runs, times). Both should be about N(0, 1)."""
    runs = len(counts)
    # Where the suite has no spread, only the exact value will do.
    certain = np.where(np.isclose(counts, mean).all(axis=0), 0.0, np.inf)
    with np.errstate(all="ignore"):
        z = np.sqrt(runs) * (counts.mean(axis=0) - mean) / sd
        y = np.sqrt(runs / 2) * (counts.var(axis=0, ddof=1) / sd**2 - 1)
    return np.where(sd == 0, certain, z), np.where(sd == 0, certain, y)


def run_case(model: Model, stem: Path, runs: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The number of mean and variance tests that fail, and the largest |Z| and |Y|."""
    lines = (line.partition(":") for line in read_text(f"{stem}-settings.txt").splitlines())
    settings = {key.strip(): value.strip() for key, _, value in lines}
    expected = pd.read_csv(f"{stem}-results.csv", skipinitialspace=True)
    if settings.get("concentration"):
        raise ValueError("output as concentrations is not supported")
    # A species that a rule sets has no count in the model, and is worked out from those that have.
    file = File(read_text(model.source, limit=MAX_SBML_BYTES), model.source)
    formulas = amounts(file, map(str.strip, settings["variables"].split(",")))
    ensemble = simulate(
        model, until=float(settings["duration"]), points=int(settings["steps"]) + 1, runs=runs, seed=seed
    )
    if len(ensemble.times) != len(expected) or not np.allclose(ensemble.times, expected.iloc[:, 0]):
        raise ValueError("the times in the results are not those of the settings")
    counts = dict(zip(model.species, np.moveaxis(ensemble.counts, -1, 0).astype(float), strict=True))
    values = {**model.parameters, **counts, TIME: ensemble.times}
    ranges = [
        [float(end) for end in settings[key].strip("()").split(",")] for key in ("meanRange", "sdRange")
    ]
    failed, worst = np.zeros(2, dtype=int), np.zeros(2)
    for name, formula in formulas.items():
        amount = np.broadcast_to(evaluate(formula, values), (runs, len(expected)))
        scores = statistics(amount, *expected[[f"{name}-mean", f"{name}-sd"]].to_numpy().T)
        failed += [np.sum(~((low < s) & (s < high))) for s, (low, high) in zip(scores, ranges, strict=True)]
        worst = np.maximum(worst, np.abs(scores).max(axis=1))
    return failed, worst


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--runs", type=click.IntRange(min=2), default=10_000)
@click.option("--seed", type=click.IntRange(min=0), default=0)
def main(folder: Path, runs: int, seed: int) -> None:
    totals, largest, tested, refused, skipped = np.zeros(2, dtype=int), 0.0, 0, 0, 0
    for number, settings in enumerate(sorted(folder.rglob("*-settings.txt"))):
        stem = settings.with_name(settings.name.removesuffix("-settings.txt"))
        if not (files := sorted(stem.parent.glob(f"{stem.name}-sbml-l*.xml"))):
            click.echo(f"{stem.name}  not scored: the case has no SBML file")
            skipped += 1
            continue
        try:
            model = load_model(files[-1])
        except InputError as error:
            click.echo(f"{stem.name}  refused: {error}")
            refused += 1
            continue
        try:
            # Many cases are one process written in several ways: with one seed they would fail together.
            failed, worst = run_case(model, stem, runs, (seed << 32) + number)
        except (FadeoutError, KeyError, OSError, ValueError) as error:
            cause = f"{error} is missing from the case" if isinstance(error, KeyError) else error
            click.echo(f"{stem.name}  not scored: {cause}")
            skipped += 1
            continue
        click.echo(
            f"{stem.name}  mean: {failed[0]} out of range, max |Z| {worst[0]:.2f}  "
            f"variance: {failed[1]} out of range, max |Y| {worst[1]:.2f}"
        )
        totals, largest, tested = totals + failed, np.maximum(largest, worst.max()), tested + 1
    if not tested:
        raise click.ClickException(f"{folder}: found no case to run")
    passed = totals[0] <= ALLOWED_MEANS and totals[1] <= ALLOWED_VARIANCES and np.isfinite(largest)
    click.echo(
        f"{'Passed' if passed else 'FAILED'}: {tested} cases run, {refused} refused, {skipped} not scored. "
        f"Out of range: {totals[0]} means (chance allows {ALLOWED_MEANS}), "
        f"{totals[1]} variances ({ALLOWED_VARIANCES})."
    )
    sys.exit(not passed)


if __name__ == "__main__":
    main()
