"""The natural picture of each kind of answer. Users' names go through `plain`, so that they stay text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from fadeout.errors import InputError
from fadeout.io.files import atomic
from fadeout.io.plotting import (
    BLACK,
    BLUE,
    FORMULA,
    GREEN,
    GREY,
    GUIDE,
    ORANGE,
    PURPLE,
    VERMILION,
    Style,
    arrows,
    line,
    panels,
    plain,
    use_style,
)
from fadeout.io.printing import exponential

Floats = NDArray[np.float64]

# Values that span more than this factor get a logarithmic axis.
WIDE = 50.0
MOST_CURVES, MOST_BARS = 12, 20
# With more species than this, single runs and overlapping bands would be mud.
FEW_SPECIES = 3
# In characters, of which the sample of a line in a legend takes HANDLE.
TITLE_WIDTH, LEGEND_WIDTH, HANDLE = 80, 85, 10
LEGEND_ROWS = 2
# Paths are drawn over a blue distribution.
PATH_COLOURS = (VERMILION, BLACK, ORANGE, GREEN, PURPLE)
# An axis holds numbers up to e to this power, and past it their logarithms.
LN_HUGE = 200.0
# A path is shown in time from when it has moved by this share of its largest density.
MOVED = 0.01
# A distribution is shown down to this many units of ln below its value at the end of the path.
LAW_MARGIN = 3.0


def new_axes() -> Axes:
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


@contextmanager
def saved(path: Path, title: str) -> Iterator[Axes]:
    """Axes in the package's style, which are written to `path` at the end."""
    with mpl.rc_context():
        use_style()
        mpl.rc("axes.formatter", use_mathtext=True)
        figure, (ax,) = panels(width=4.8, height=3.0)
        yield ax
        figure.suptitle(plain(textwrap.shorten(title, TITLE_WIDTH)), fontsize=9)
        try:
            with atomic(path) as scratch:
                figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=160)
        except OSError as error:
            raise InputError(f"--plot {path}: cannot be written: {error.strerror or error}") from None


def runs(ax: Axes, times: Floats, counts: NDArray[np.int64], species: Sequence[str]) -> None:
    """Each species' median, the range that holds 90% of the runs, and its lowest and highest run.

    Those two show what the range hides, such as a rare outbreak. Many species get the range at a few times.
    """
    low, middle, high = np.quantile(counts, [0.05, 0.5, 0.95], axis=0)
    curves, shown, few = {}, species[:MOST_CURVES], len(species) <= FEW_SPECIES
    for i, name in enumerate(shown):
        style, own = line(i), counts[:, :, i]
        colour = style["color"]
        (curves[name],) = ax.plot(times, middle[:, i], marker="o" if len(times) == 1 else "", **style)
        if len(counts) > 1 and few:
            ax.fill_between(times, low[:, i], high[:, i], color=colour, alpha=0.15, linewidth=0)
            extremes = own.sum(axis=1).argsort()[[0, -1]]
            ax.plot(times, own[extremes].T, color=colour, linewidth=0.4, alpha=0.7)
        elif len(counts) > 1:
            # Staggered, so that no two species share a time.
            at = (
                np.linspace(0, len(times) - 1, 3 * len(shown) + 2)
                .round()
                .astype(int)[1 + i : -1 : len(shown)]
            )
            bars = middle[at, i] - low[at, i], high[at, i] - middle[at, i]
            ax.errorbar(times[at], middle[at, i], bars, fmt="o", color=colour, linewidth=0.6, markersize=2.5)
    peaks = (counts if few else high[None]).max(axis=(0, 1))[:MOST_CURVES]
    if peaks.max() > WIDE * max(middle.max(axis=0)[:MOST_CURVES].min(), 1):
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    label = "median, 90% of runs" + (", extremes" if few else "")
    ax.set(xlabel="time", ylabel=f"count: {label}" if len(counts) > 1 else "count")
    ax.set_ylim(bottom=0)
    _legend(ax, curves, len(species) - len(shown))


def survival(ax: Axes, result: Any, ln_mean: float | None = None) -> None:
    """The share of runs that are still going, and that each route has ended, with two standard errors."""
    huge = result.ln_times[-1] > LN_HUGE
    x = result.ln_times / math.log(10) if huge else result.times
    ended = dict(list(result.routes.items())[:MOST_CURVES])
    finals = [curve.ln_probability[-1] for curve in ended.values() if curve.ln_probability[-1] > -np.inf]
    rare = min(finals, default=0.0) < -math.log(WIDE)
    # Logarithms are drawn as they are, since a double may not hold the probabilities.
    scale = (lambda ln: ln / math.log(10)) if rare else np.exp
    curves = {}

    def draw(name: str, ln: Floats, se: Floats | None, style: Style) -> None:
        (curves[name],) = ax.plot(x, scale(ln), marker="o" if len(x) == 1 else "", **style)
        if se is not None:
            reach = np.where(np.isfinite(se), 2 * se, np.nan)
            band = scale(ln - reach), scale(np.minimum(ln + reach, 0))
            ax.fill_between(x, *band, color=style["color"], alpha=0.2, linewidth=0)

    # Where hardly any run ends, this curve is flat, and would only squeeze the others.
    if going := not rare or result.ln_probability[-1] > -math.log(WIDE):
        draw("still going", result.ln_survival, result.ln_survival_se, {"color": BLACK})
    for i, (name, curve) in enumerate(ended.items()):
        label = f"ended by {name if len(result.routes) > 1 else result.event}"
        draw(label, curve.ln_probability, curve.ln_probability_se, line(i))
    for name, ln_time, style in ("median", result.ln_quantiles["p50"], FORMULA), ("mean", ln_mean, GUIDE):
        if ln_time is not None and result.ln_times[0] <= ln_time <= result.ln_times[-1]:
            place = ln_time / math.log(10) if huge else math.exp(ln_time)
            curves[name] = ax.axvline(place, **style | {"linewidth": 0.8})
    if rare:
        # Each curve plunges toward t = 0, and is shown from a fifth of the way.
        early = [curve.ln_probability[len(x) // 5 :] for curve in ended.values()]
        bottom = min(ln[ln > -np.inf].min(initial=0.0) for ln in early) / math.log(10) - 0.5
        top = 0.0 if going else max(finals) / math.log(10)
        ax.set_ylim(bottom, top + 0.06 * (top - bottom))
    ax.set(
        xlabel=r"$\log_{10}$ time" if huge else "time",
        ylabel=r"$\log_{10}$ probability" if rare else "probability",
    )
    if not huge and len(x) > 1 and x[0] > 0:
        ax.set_xscale("log")
    _legend(ax, curves, len(result.routes) - len(ended))


def routes(ax: Axes, named: Mapping[str, Any], label: str) -> None:
    """A bar for each route, with its probability and any mean time written beside it."""
    known = [(name, route) for name, route in named.items() if not math.isnan(route.ln_probability)]
    shown = dict(sorted(known, key=lambda item: -item[1].ln_probability)[:MOST_BARS])
    texts = [
        exponential(route.ln_probability, 3)
        + ("" if route.ln_mean_time is None else f", in a mean time of {exponential(route.ln_mean_time, 3)}")
        for route in shown.values()
    ]
    values = np.exp([route.ln_probability for route in shown.values()])
    ax.bar_label(_bars(ax, list(shown), values), texts, padding=3)
    ax.set(xlabel=label, xlim=(0, 2 * values.max() or 1))
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(1, ax.get_xlim()[1])])


def sensitivities(ax: Axes, elasticities: Mapping[str, float]) -> None:
    shown = dict(sorted(elasticities.items(), key=lambda item: -abs(item[1]))[:MOST_BARS])
    values = np.array(list(shown.values()))
    ax.bar_label(
        _bars(ax, list(shown), values),
        [f"{value:+.3g}".replace("-", "\N{MINUS SIGN}") for value in values],
        padding=3,
    )
    ax.axvline(0, color=BLACK, linewidth=0.6)
    ax.use_sticky_edges = False
    ax.margins(x=0.2)
    ax.set_xlabel("elasticity: d ln(mean time) / d ln(parameter)")


def season(ax: Axes, result: Any, event: str) -> None:
    width = result.period / len(result.phases)
    errors = None if result.probability_se is None else 2 * np.array(result.probability_se)
    ax.bar(
        result.phases, result.probability, 0.85 * width, yerr=errors, color=BLUE, error_kw={"linewidth": 0.6}
    )
    _legend(ax, {"with no season": ax.axhline(1 / len(result.phases), **GUIDE)})
    ax.set(
        xlabel=f"time of {plain(event)} within the period", ylabel="share of runs", xlim=(0, result.period)
    )


def critical(ax: Axes, result: Any) -> None:
    """The answer at each value that was tried, with two standard errors."""
    values, ln, se = np.transpose(sorted(result.trials))
    known = np.isfinite(ln) & np.isfinite(se)
    values, ln, se = values[known], ln[known], se[known]
    huge = np.abs(ln).max(initial=0.0) > LN_HUGE
    scale = (lambda ln: ln / math.log(10)) if huge else np.exp
    bars = [np.abs(scale(ln + side * se) - scale(ln)) for side in (-2, 2)] if se.any() else None
    curves = {
        "tried": ax.errorbar(values, scale(ln), bars, fmt="o", color=BLUE, markerfacecolor="white"),
        "wanted": ax.axhline(scale(math.log(result.wanted)), **GUIDE),
        f"{result.parameter} = {float(f'{result.value:.4g}'):.10g}": ax.axvline(
            result.value, color=VERMILION, linewidth=0.8
        ),
    }
    if result.value_se:
        reach = 2 * result.value_se
        ax.axvspan(result.value - reach, result.value + reach, color=VERMILION, alpha=0.2, linewidth=0)
    if len(values) and 0 < WIDE * values[0] < values[-1]:
        ax.set_xscale("log")
    if len(values) and not huge and np.ptp(ln) > math.log(WIDE):
        ax.set_yscale("log")
    ax.set(xlabel=plain(result.parameter), ylabel=r"$\log_{10}$ " * bool(huge) + result.answer)
    _legend(ax, curves)


def distribution(ax: Axes, states: NDArray[np.int64], ln_probability: Floats, species: Sequence[str]) -> None:
    """Each species' own distribution."""
    curves = {}
    for i, name in enumerate(species[:MOST_CURVES]):
        counts, ln = _marginal(states[:, [i]], ln_probability)
        (curves[name],) = ax.plot(counts[:, 0], ln / math.log(10), **line(i))
    ax.set(xlabel="count", ylabel=r"$\log_{10}$ probability among survivors")
    _legend(ax, curves, len(species) - len(curves))


def history(ax: Axes, time: Floats, density: Floats, species: Sequence[str]) -> None:
    """Densities along a path, in time. With very different ones, each is divided by its largest."""
    known = [i for i in range(len(species)) if np.isfinite(density[:, i]).all() and density[:, i].any()]
    peaks = density[:, known].max(axis=0)
    relative = peaks.max() > WIDE / 5 * peaks.min()
    curves = {}
    for k, i in enumerate(known[:MOST_CURVES]):
        (curves[species[i]],) = ax.plot(time, density[:, i] / (peaks[k] if relative else 1), **line(k))
    ax.set(xlabel="time", ylabel="density on the optimal path" + ", over its largest" * bool(relative))
    ax.set_ylim(bottom=0)
    _legend(ax, curves, len(known) - len(curves))


def paths(ax: Axes, barrier: Any, size: float = 1.0) -> list[int]:
    """The optimal paths: in the phase plane for one species, and in their own plane for two.

    With more, or with one that seasons drive up and down, the likeliest path is shown in time. Returns the
    species whose counts are the two axes, if any.
    """
    found = {name: route for name, route in barrier.routes.items() if route.legs}
    best = min(found.values(), key=lambda route: route.action)
    density = np.vstack([leg.density for leg in best.legs])
    free = _free(barrier)
    swings = np.abs(np.diff(density[:, free[0]])).sum() > (1 + MOVED) * np.ptp(density[:, free[0]])
    if len(free) > 2 or (len(free) == 1 and swings):
        ends = np.cumsum([0, *(np.ptp(leg.time) for leg in best.legs)])
        times = np.concatenate(
            [leg.time - leg.time[0] + end for leg, end in zip(best.legs, ends, strict=False)]
        )
        # The orbit takes for ever to leave and to arrive; show where it moves.
        peaks = np.nanmax(density[:, free], axis=0)
        away = [(np.abs(density[:, free] - density[k, free]) / peaks).max(axis=1) > MOVED for k in (0, -1)]
        part = slice(away[0].argmax(), len(times) - away[1][::-1].argmax())
        history(ax, times[part] - times[part][0], density[part], barrier.species)
        return []
    curves, names = {}, [plain(barrier.species[i]) for i in free]
    for k, (name, route) in enumerate(list(found.items())[:MOST_CURVES]):
        x, p = (np.vstack([getattr(leg, key) for leg in route.legs]) for key in ("density", "momentum"))
        points = (size * x[:, free]).T if len(free) == 2 else (x[:, free[0]], p[:, free[0]])
        style: Style = line(k) | {"color": PATH_COLOURS[k % len(PATH_COLOURS)]}
        (curves[f"path to {name}" if len(found) > 1 else "optimal path"],) = ax.plot(*points, **style)
        (start,) = ax.plot(points[0][0], points[1][0], "o", color=BLACK, zorder=5)
        ax.plot(points[0][-1], points[1][-1], "x", color=style["color"], zorder=5, clip_on=False)
    for curve in curves.values():
        arrows(ax, *curve.get_data(), color=str(curve.get_color()))
    hidden = len(found) - len(curves)
    curves["attractor"] = start
    unit = "density of " * (size == 1)
    ax.set(xlabel=unit + names[0], ylabel=unit + names[1] if len(free) == 2 else "momentum")
    _legend(ax, curves, hidden)
    return free if len(free) == 2 else []


def path_over_distribution(ax: Axes, barrier: Any, stationary: Any, size: float) -> None:
    """The optimal path with the exact quasi-stationary distribution, whose ridge it follows."""
    free = _free(barrier)
    columns = [stationary.species.index(barrier.species[i]) for i in free]
    counts, ln = _marginal(stationary.states[:, columns], stationary.ln_probability)
    ln = (ln - ln.max()) / math.log(10)
    if len(free) == 1:
        best = min(barrier.routes.values(), key=lambda route: route.action)
        x, p = (np.vstack([getattr(leg, key) for leg in best.legs]) for key in ("density", "momentum"))
        steps = np.nansum((p[1:] + p[:-1]) / 2 * np.diff(x, axis=0), axis=1)
        action = size * np.append(0, np.cumsum(steps)) / math.log(10)
        (exact,) = ax.plot(counts[:, 0], ln, color=GREY, linewidth=2.5, alpha=0.6)
        (path,) = ax.plot(size * x[:, free[0]], -action, color=VERMILION)
        depth = action[-1] + LAW_MARGIN
        ax.set(
            xlabel=plain(barrier.species[free[0]]), ylabel=r"$\log_{10}$ probability, relative to the peak"
        )
        ax.set(ylim=(-depth, 0.05 * depth), xlim=(None, counts[ln > -depth, 0].max()))
        _legend(
            ax,
            {
                "exact distribution of survivors": exact,
                "exp(\N{MINUS SIGN}action) along the optimal path": path,
            },
        )
    elif paths(ax, barrier, size):
        depth = size * barrier.action / math.log(10) + LAW_MARGIN
        counts, ln = counts[ln > -depth], ln[ln > -depth]
        low = counts.min(axis=0)
        image = np.full(np.ptp(counts, axis=0)[::-1] + 1, np.nan)
        image[tuple((counts - low).T[::-1])] = ln
        extent: Style = np.transpose([low - 0.5, counts.max(axis=0) + 0.5]).ravel()
        shade = ax.imshow(
            image, "Blues", origin="lower", extent=extent, aspect="auto", vmin=-depth, vmax=0.3 * depth
        )
        ax.relim()
        ax.autoscale()
        bar = ax.figure.colorbar(shade, ax=ax, label=r"$\log_{10}$ exact distribution, relative to its peak")
        bar.ax.set_ylim(-depth, 0)


def _free(barrier: Any) -> list[int]:
    """The species that a picture of the paths needs: not those that follow from a conserved total."""
    legs = [leg for route in barrier.routes.values() for leg in route.legs]
    density, momentum = (np.vstack([getattr(leg, key) for leg in legs]) for key in ("density", "momentum"))
    moving = np.flatnonzero(np.ptp(np.nan_to_num(density), axis=0) > 0)
    spread = (density[:, moving] - density[0, moving]) / np.ptp(density[:, moving], axis=0)
    rank = np.linalg.matrix_rank(spread, rtol=1e-9)
    # An eliminated species has no momentum. Species that merely move in step all keep theirs.
    pushed = [int(i) for i in moving if momentum[:, i].any()]
    return pushed if len(pushed) >= rank else moving.tolist()


def _marginal(states: NDArray[np.int64], ln_probability: Floats) -> tuple[NDArray[np.int64], Floats]:
    counts, index = np.unique(states, axis=0, return_inverse=True)
    ln = np.full(len(counts), -np.inf)
    np.logaddexp.at(ln, index.ravel(), ln_probability)
    return counts, ln


def _bars(ax: Axes, names: Sequence[str], values: Floats) -> Any:
    places = -np.arange(len(names))
    ax.set_yticks(places, list(map(plain, names)))
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(min(-len(names), -2) + 0.3, 0.7)
    return ax.barh(places, values, 0.6, color=[BLUE if value >= 0 else VERMILION for value in values])


def _legend(ax: Axes, curves: Mapping[str, Any], hidden: int = 0) -> None:
    """Outside the axes, so as to hide no data, and above them if it fits. `hidden` curves were left out."""
    # A label that opens with an underscore would be left out.
    labels = [f" {plain(name)}" for name in curves]
    widths = [len(label) + HANDLE for label in labels]
    columns = len(labels) if sum(widths) <= LEGEND_WIDTH else LEGEND_WIDTH // max(widths)
    place: Style = {"loc": "upper left", "title": f"{hidden} more not shown" if hidden else None}
    if len(labels) <= LEGEND_ROWS * columns and not hidden:
        place = {"loc": "lower right", "ncols": columns, "borderaxespad": 0, "columnspacing": 1.2}
    ax.legend(curves.values(), labels, frameon=False, bbox_to_anchor=(1, 1), handletextpad=0.4, **place)
