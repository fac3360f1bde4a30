"""Show a network in a terminal or a notebook. Nothing is solved for it."""

from html import escape

from fadeout.model.formats.description import describe
from fadeout.model.network import Network

# Enough to recognise a model by. Its saved file has the rest.
MAX_ROWS = 20
MAX_CHARACTERS = 160

Rows = list[tuple[str, str]]


def to_plain(model: Network) -> str:
    lines = [_title(model)]
    for heading, rows in _sections(model).items():
        width = max(len(left) for left, _ in rows)
        lines += [f"  {heading}", *(f"    {left:{width}}  {right}".rstrip() for left, right in rows)]
    return "\n".join(lines)


def to_html(model: Network) -> str:
    left = 'style="text-align: left"'
    lines = [f"<table><caption {left}>{escape(_title(model))}</caption>"]
    for heading, rows in _sections(model).items():
        lines.append(f'<tr><th colspan="2" {left}>{heading}</th></tr>')
        for row in rows:
            lines.append(
                f"<tr>{''.join(f'<td {left}><code>{escape(cell)}</code></td>' for cell in row)}</tr>"
            )
    # A notebook would set whatever lies between dollar signs as mathematics, but for these classes.
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *lines, "</table></div>"])


def _title(model: Network) -> str:
    reactions = f"{len(model.reactions)} reaction{'s' * (len(model.reactions) != 1)}"
    size = f", size {model.size}" if model.size else ""
    return f"Model {model.name!r}: {len(model.species)} species, {reactions}{size}"


def _sections(model: Network) -> dict[str, Rows]:
    keys = describe(model)
    sections: dict[str, Rows] = {
        "species, and their starting counts": list(keys["species"].items()),
        "held species": list(keys.get("held", {}).items()),
        "parameters": [(name, f"{value:.10g}") for name, value in model.parameters.items()],
        "reactions, and their rates": [(entry["reaction"], entry["rate"]) for entry in keys["reactions"]],
        "routes": [(name, model.describe_route(name)) for name in model.routes],
    }
    return {heading: _abridged(rows) for heading, rows in sections.items() if rows}


def _abridged(rows: Rows) -> Rows:
    if len(rows) > MAX_ROWS:
        rows = [*rows[: MAX_ROWS - 1], ("...", f"and {len(rows) - MAX_ROWS + 1} more")]
    return [(_short(left), _short(right)) for left, right in rows]


def _short(text: str) -> str:
    return text if len(text) <= MAX_CHARACTERS else f"{text[: MAX_CHARACTERS - 3]}..."
