"""Write the results page, which needs no network, the files that it links to, and its short summary."""

import argparse
import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
from docutils.core import publish_parts
from markdown_it import MarkdownIt

from fadeout.io.files import atomic
from fadeout.io.tables import read_table
from fadeout.workflow.location import ROOT
from fadeout.workflow.page import figures, provenance, wording
from fadeout.workflow.page.terms import Glossary

REPORT = ROOT / "workflow" / "report"
DIFFERENCES = "docs/differences.md"
# What a claims table from an earlier version lacks.
CLAIM_DEFAULTS = {"reference": "expected", "rule": "", "central": False, "se": 0.0}


def render(
    results: Path,
    declared: list[dict[str, Any]],
    papers: Mapping[str, Any],
    *,
    commit: str = "",
    config: str = "",
) -> dict[str, str]:
    """The text of each file of the page, by its path in `results`.

    The page shows those of the `declared` figures that are there. `papers` has the `label`, `url` and
    `conclusion` of each paper, by its name. `config` is what the run changed in the default config.
    """
    sections: dict[str, list[dict[str, Any]]] = {}
    files: dict[str, str] = {}
    for figure in figures.describe(declared, results):
        sections.setdefault(figure["paper"], []).append(figure)
        # Copies make the links work wherever the folder is.
        files |= {name: _read(name) for name in (f"scripts/{figure['stem']}.py", *figure["scripts"])}
    if config:
        files["config.json"] = config

    table = read_table(results / "claims.parquet") if (results / "claims.parquet").exists() else None
    rows = table.rows.to_dict("records") if table else []
    claims = [CLAIM_DEFAULTS | row | {"id": f"claim-{index + 1}"} for index, row in enumerate(rows)]
    untested = table.parameters["untested"] if table else []

    templates = _templates()
    # A clone has `fadeout` only inside its own environment, which ./reproduce uses.
    command = "./reproduce" if (results.parent / "reproduce").is_file() else "fadeout reproduce"
    templates.globals |= {"command": command, "commit": commit, "versions": provenance.versions()}
    if claims and (ROOT / DIFFERENCES).exists():
        files[DIFFERENCES] = _read(DIFFERENCES)
        files["docs/differences.html"] = templates.get_template("differences.html").render(
            text=_markdown(files[DIFFERENCES])
        )
    files["index.html"] = templates.get_template("index.html").render(
        sections=sections,
        papers=papers,
        standing={paper: _conclusion_status(paper, claims, untested) for paper in papers},
        claims=claims,
        untested=untested,
        files=files,
        new_glossary=lambda: Glossary(REPORT, sections),
        seed=table.seed if table else None,
    )
    return files | {"summary.txt": _summary(sections, claims)}


def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(REPORT),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "evidence": wording.evidence,
        "opening": wording.opening,
        "caption": _caption,
    }
    return environment


def _conclusion_status(paper: str, claims: list[dict[str, Any]], untested: list[str]) -> str:
    """Whether the paper's main conclusion holds, by the verdicts of the claims that it rests on."""
    verdicts = {claim["verdict"] for claim in claims if claim["paper"] == paper and claim["central"]}
    if not verdicts:
        return "is not tested"
    if "differs" in verdicts:
        return "is not confirmed"
    return "holds as far as tested" if any(text.startswith(f"{paper},") for text in untested) else "holds"


def _summary(sections: Mapping[str, list[dict[str, Any]]], claims: list[dict[str, Any]]) -> str:
    counts = Counter(claim["verdict"] for claim in claims)
    summary = "Figures: " + ", ".join(f"{len(shown)} for {paper}" for paper, shown in sections.items()) + "."
    if claims:
        summary += (
            f"\nClaims: {counts['reproduced']} reproduced, {counts['differs']} differ from the paper, "
            f"{counts['note']} notes."
        )
    studies = sections.get("studies", [])
    if notes := sum(len(figure["notes"]) for figure in studies):
        summary += f"\nStudies: {notes} results are missing or doubtful; the page says why."
    return summary + "".join(
        f"\n  {figure['name']}: {figure['gaps']}" for figure in studies if figure["gaps"]
    )


def _read(name: str) -> str:
    return (ROOT / name).read_text(encoding="utf-8")


def _caption(stem: str) -> str:
    settings = {"halt_level": 2, "_disable_config": True, "embed_stylesheet": False}
    parts = publish_parts(_read(f"workflow/report/{stem}.rst"), writer="html5", settings_overrides=settings)
    return parts["body"]


def _markdown(text: str) -> str:
    """Links to the other docs become plain text, since the results folder has no copy of those."""
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = parser.parse(text)
    for token in (child for block in tokens for child in block.children or ()):
        if token.type == "link_open" and "://" not in str(token.attrs["href"]):
            token.attrs.clear()
    return parser.renderer.render(tokens, parser.options, {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("figures", type=json.loads)
    parser.add_argument("papers", type=json.loads)
    parser.add_argument("--commit", default="")
    parser.add_argument("--config", type=Path, help="the run's changes to the default config, as JSON")
    args = parser.parse_args()
    results, config = args.page.parent, args.config.read_text(encoding="utf-8") if args.config else ""
    for name, text in render(results, args.figures, args.papers, commit=args.commit, config=config).items():
        with atomic(results / name) as scratch:
            scratch.write_text(text, encoding="utf-8")
        print(f"wrote {results / name}")
