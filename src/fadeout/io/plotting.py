"""The style that all figures share. A quantity or a method has the same look everywhere."""

import string
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle
from numpy.typing import ArrayLike

# The column widths of the Physical Review, in inches.
SINGLE, DOUBLE = 3.4, 7.0

# Okabe and Ito's palette, which is safe for colour-blind readers.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, GREY, BLACK = "#E69F00", "#56B4E9", "#808080", "#000000"

# Keyword arguments for matplotlib, which has no type for them.
Style = Any

EXACT: Style = {"color": BLACK, "linestyle": "-"}
WKB: Style = {"color": VERMILION, "linestyle": "-"}
# The action with its prefactor, where `WKB` is the action alone.
PREFACTOR: Style = {"color": VERMILION, "linestyle": (0, (3, 1.5))}
FORMULA: Style = {"color": GREY, "linestyle": ":"}
MEAN_FIELD: Style = {"color": GREEN, "linestyle": "-"}
BAND: Style = {"color": GREY, "alpha": 0.2, "linewidth": 0}
GUIDE: Style = {"color": GREY, "linestyle": "--", "linewidth": 0.8}
FFS: Style = {"color": BLUE, "marker": "o", "linestyle": "none", "markerfacecolor": "white"}
SSA: Style = {"color": GREEN, "marker": "s", "linestyle": "none", "markerfacecolor": "white"}

_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, BLACK)
_LINES = ("-", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.2)), (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dvp"


def use_style() -> None:
    """Set every matplotlib option that matters, whatever the user's own are."""
    mpl.rcdefaults()
    groups: Style = {
        "font": {"family": "STIXGeneral", "size": 9},
        "mathtext": {"fontset": "stix"},
        "axes": {"linewidth": 0.6, "titlesize": 9, "titlepad": 4},
        "lines": {"linewidth": 1.2, "markersize": 3.5, "markeredgewidth": 0.8},
        "xtick": {"direction": "in", "top": True, "labelsize": 8, "major.width": 0.6, "minor.width": 0.4},
        "ytick": {"direction": "in", "right": True, "labelsize": 8, "major.width": 0.6, "minor.width": 0.4},
        "legend": {"frameon": False, "fontsize": 8, "handlelength": 2.4, "labelspacing": 0.3},
        "errorbar": {"capsize": 1.5},
        "savefig": {"dpi": 250},
        "pdf": {"fonttype": 42},
    }
    for group, options in groups.items():
        mpl.rc(group, **options)


def panels(
    columns: int = 1, rows: int = 1, *, height: float = 2.5, width: float | None = None, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure, one or two journal columns wide, and its lettered panels. `height` is that of a row."""
    figure = Figure((width or (SINGLE if columns == 1 else DOUBLE), height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    if len(axes) > 1:
        for ax, letter in zip(axes, string.ascii_lowercase, strict=False):
            ax.set_title(f"({letter})", loc="left")
    return figure, axes


def inset(ax: Axes, bounds: tuple[float, float, float, float], *, x: str = "", y: str = "") -> Axes:
    """A small labelled panel inside `ax`, at (left, bottom, width, height) in fractions of it."""
    small = ax.inset_axes(bounds)
    small.set_xlabel(x, fontsize=8, labelpad=0)
    small.set_ylabel(y, fontsize=8, labelpad=1)
    small.tick_params(labelsize=7, pad=2)
    small.xaxis.get_offset_text().set_fontsize(7)
    return small


def frame(ax: Axes, small: Axes) -> None:
    """Outline the part of `ax` that the inset `small` enlarges. Lines to its corners would cross the data."""
    (left, right), (bottom, top) = small.get_xlim(), small.get_ylim()
    ax.add_artist(
        Rectangle((left, bottom), right - left, top - bottom, fill=False, color=GREY, linewidth=0.6)
    )


def line(index: int) -> Style:
    """The look of one curve of a family, distinct in greyscale too."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _LINES[index % len(_LINES)]}


def marker(index: int) -> Style:
    """The points that go with `line(index)`."""
    return FFS | {"color": line(index)["color"], "marker": _MARKERS[index % len(_MARKERS)]}


def arrows(ax: Axes, x: ArrayLike, y: ArrayLike, at: Sequence[float] = (0.5,), *, color: str = BLACK) -> None:
    """Put arrowheads on a curve at fractions of its visible length. Set the axis limits first."""
    ax.autoscale_view()
    points = np.column_stack([x, y])
    scaled = ax.transLimits.transform(ax.transScale.transform(points))
    visible = np.asarray(((scaled >= 0) & (scaled <= 1)).all(axis=1))
    steps = np.hypot(*np.diff(scaled, axis=0).T) * (visible[1:] | visible[:-1])
    length = np.concatenate([[0], np.cumsum(steps)])
    for fraction in at if length[-1] > 0.05 else ():
        ends = fraction * length[-1] + np.array([-0.012, 0.012])
        tail, head = (tuple(p) for p in np.transpose([np.interp(ends, length, c) for c in points.T]))
        shape: Style = {"arrowstyle": "-|>", "mutation_scale": 14, "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
        ax.add_artist(FancyArrowPatch(tail, head, color=color, zorder=3, **shape))


def mark(
    ax: Axes, x: float, y: float, label: str, offset: tuple[float, float] = (7, 7), *, filled: bool = True
) -> None:
    """Draw a fixed point, with the centre of its label `offset` points away and, if far, on a pointer."""
    face = BLACK if filled else "white"
    ax.plot(x, y, "o", color=BLACK, markerfacecolor=face, markersize=4, zorder=5, clip_on=False)
    pointer = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0} if np.hypot(*offset) > 16 else None
    ax.annotate(
        label, (x, y), offset, textcoords="offset points", ha="center", va="center", arrowprops=pointer
    )


def plain(text: str) -> str:
    """A user's text, kept from being read as mathtext."""
    return text.replace("$", r"\$")
