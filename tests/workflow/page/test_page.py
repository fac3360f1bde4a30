"""The results page, made from one small figure and a few claims, as text and in a browser."""

import html
import json
import re
import shutil
import subprocess
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from launching import ROOT
from matplotlib.image import imsave

from fadeout.io.tables import Column, Table, write_table
from fadeout.papers.registry import PAPERS
from fadeout.workflow.claims.claim import Claim, always, printed, remark, worst
from fadeout.workflow.claims.judge import COLUMNS
from fadeout.workflow.page import provenance, wording, write
from fadeout.workflow.page.terms import Glossary

PAPER = "gottesman2012"
# A user's text, with markup and with a word too long for a phone's screen.
TEXT = "<i id=mine>{{7*7}}</i>" + "x" * 80
FIGURE = {
    "paper": PAPER,
    "name": "fig07",
    "stem": f"{PAPER}/fig07",
    "where": "a == 2",
    "tables": ["actions"],
    "listed": ["actions"],
    "csv": [f"csv/{PAPER}/fig07/actions.csv"],
    "scripts": [f"scripts/{PAPER}/actions.py"],
    "given": None,
}
CLAIM = Claim(claim="S31 is finite", source="Eq. 1", figure="fig07", note="", **always([True]))
CLAIMS = [
    replace(CLAIM, claim="The conclusion's basis", central=True),
    replace(CLAIM, claim="A detail of r21"),
    replace(CLAIM, claim="S32 is small", note="Holds in part. It fails by Eq. 2. More.", computed=0.5),
    replace(CLAIM, claim="A remark on r21", figure="not drawn", **remark(1, 2)),
]


def row(claim):
    return {"paper": PAPER, "verdict": claim.verdict, **asdict(claim)}


def build(results, claims=CLAIMS, columns=COLUMNS, **options):
    """Write the page into `results`, and return its files."""
    model = {
        "name": TEXT,
        "parameters": {"a": 9, "k": 0.25},
        "reactions": [{"reaction": "R -> 0", "rate": TEXT}],
    }
    rows = pd.DataFrame({"model": "mine", "a": [2, 3]})
    described = {"model": Column("Model"), "a": Column(TEXT)}
    write_table(results / f"data/{PAPER}/actions.parquet", Table(rows, described, [model], {"a": [2, 3]}))
    verdicts = pd.DataFrame(map(row, claims), columns=list(columns))
    write_table(results / "claims.parquet", Table(verdicts, COLUMNS, [], {"untested": []}))
    (results / "figures" / PAPER).mkdir(parents=True)
    imsave(results / f"figures/{PAPER}/fig07.png", np.zeros((10, 1750)))
    files = write.render(results, [FIGURE], {PAPER: PAPERS[PAPER]}, **options)
    for name, text in files.items():
        (results / name).parent.mkdir(parents=True, exist_ok=True)
        (results / name).write_text(text, encoding="utf-8")
    return files


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", "", markup)).split())


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    build(folder, commit="0123456789" * 4, config='{"seed": 2}')
    return folder


@pytest.fixture(scope="module")
def page(results):
    return (results / "index.html").read_text(encoding="utf-8")


def test_the_opening_has_the_conclusion_the_differences_and_their_symbols(page):
    opening = words(page.partition("<header>")[2].partition('<section id="figures">')[0])
    assert f"{PAPERS[PAPER].conclusion} This conclusion holds. We reproduce 2 of the 3 claims" in opening
    assert "“S32 is small.” Our test: Holds in part. It fails by Eq. 2. S₃₁, S₃₂: the actions" in opening
    assert "A detail" not in opening


def test_a_failed_central_claim_withdraws_the_conclusion(tmp_path):
    text = words(build(tmp_path, [replace(CLAIM, central=True, computed=0)])["index.html"])
    assert "This conclusion is not confirmed." in text
    assert "of each paper holds" not in text


def test_claims_of_an_earlier_version_have_no_central_ones(tmp_path):
    text = build(tmp_path, columns=list(COLUMNS)[:9])["index.html"]
    assert "This conclusion is not tested." in text
    assert "★" not in text


def test_only_passes_that_are_not_central_are_folded_away(page):
    in_view = re.sub("<details>.*?</details>", "", page, flags=re.S)
    assert sorted(re.findall(r'id="claim-(\d)"', page)) == list("1234")
    assert re.findall(r'id="claim-(\d)"', in_view) == list("134")
    assert page.count("★") == 1
    assert "✓ reproduced ★ central Eq. 1. The conclusion's basis." in words(in_view)
    # A term that was explained only in folded text is explained again.
    assert "<dfn>r₂₁</dfn>" in in_view.partition('<section id="terms">')[0]


def test_a_figure_shows_what_it_was_made_from_and_users_text_stays_text(page, results):
    text = words(page)
    assert f"Model {TEXT} R → 0 at rate {TEXT} Parameters a = 2 · {TEXT} k = 0.25 · " in text
    assert "<i id=mine>" not in page
    assert f"fadeout reproduce {PAPER}_fig07 --force --configfile results/config.json" in text
    assert json.loads((results / "config.json").read_text()) == {"seed": 2}
    assert f"commit {'0123456789' * 4}. Versions: python" in text
    for script in f"scripts/{PAPER}/fig07.py", *FIGURE["scripts"]:
        assert f'href="{script}"' in page
        assert (results / script).read_bytes() == (ROOT / script).read_bytes()


def test_the_differences_are_a_page_without_raw_html_or_dead_links():
    text = write._markdown("# A <b>\n\n| x |\n|---|\n| [near](methods.md) [far](https://example.org) |\n")
    assert "<h1>A &lt;b&gt;</h1>" in text
    assert '<td><a>near</a> <a href="https://example.org">far</a></td>' in text


@pytest.mark.parametrize(
    ("numbers", "sentences"),
    [
        (always([True, True]), "Holds in every case tested. "),
        (always([True] * 999 + [False]), "Holds in 99% of the cases tested. "),
        (
            worst(1, 1 + 2e-9, rtol=1e-6),
            "Agrees within a relative 2 × 10⁻⁹, where 1 × 10⁻⁶ is allowed. "
            "Our value and the one by the formula are both 1.",
        ),
        (
            printed(0.48, 0.4824, last_digit=0.01),
            "Agrees within 0.5%, where 1% is allowed. We compute 0.4824, against 0.48 in the paper.",
        ),
        (
            worst(0, -0.3, atol=0.2) | {"se": 0.05},
            "Off by 0.3, where 0.2 is allowed. We compute −0.3 ± 0.05, against 0 by the formula.",
        ),
    ],
)
def test_the_evidence_says_how_well_a_claim_agrees(numbers, sentences):
    claim = Claim(claim="", source="", figure="", note="", **numbers)
    assert " ".join(wording.evidence(row(claim))) == sentences


def test_a_term_is_explained_once_however_it_is_spelt():
    glossary = Glossary(write.REPORT, PAPERS)

    def new(text, paper=PAPER):
        return [term for term, _ in glossary.new_in(text, paper)]

    assert new("Fig. 7(b) has a reaction, S310 and Γ0.") == ["Γ₀", "Γ"]
    assert new("S₂₁ at a = 3") == ["S₂₁", "a, b", "action, barrier"]
    assert new("Mean-field Actions: S21") == ["mean field"]
    assert new("η", "chen2016")[0] == new("η²", "dykman2008")[0] == "η"


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_is_that_of_the_checkout_or_archive_alone(tmp_path):
    def git(*arguments):
        command = ["git", "-c", "user.name=A", "-c", "user.email=a@example.org", *arguments]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout

    file = tmp_path / "src/fadeout/workflow/page/provenance.py"
    file.parent.mkdir(parents=True)
    file.write_text("$Format:%H$")
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    git("init")
    git("add", ".")
    git("commit", "--no-gpg-sign", "-m", "First")
    head = git("rev-parse", "HEAD").strip()
    assert provenance.commit(tmp_path) == head
    assert head not in provenance.commit(tmp_path / "src")
    assert "$Format" not in git("archive", "HEAD")
    file.write_text("edited")
    assert provenance.commit(tmp_path) == f"{head}, with uncommitted changes"


BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
# Each page is opened in a frame, because a headless window cannot be as narrow as a phone.
MEASURE = """
<script>
onload = () => document.body.textContent = JSON.stringify([...frames_].map(frame => {
  const page = frame.contentDocument;
  page.querySelectorAll("details").forEach(part => part.open = true);
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    broken: [...page.images].filter(image => !image.naturalWidth).length,
    title: page.querySelector("h1").textContent,
  };
}));
const frames_ = document.getElementsByTagName("iframe");
</script>
"""


@pytest.mark.long
@pytest.mark.skipif(not BROWSER, reason="needs Chromium or Chrome")
def test_a_browser_fits_the_pages_to_a_phone_and_a_desktop(results, page, tmp_path):
    (results / "control.html").write_text(page.replace("max-width: 100%", ""), encoding="utf-8")
    views = [(name, width) for name in ("index", "docs/differences") for width in (320, 1280)]
    frames = (
        f'<iframe src="{name}.html" width={width}></iframe>' for name, width in [*views, ("control", 320)]
    )
    (results / "frames.html").write_text("".join(frames) + MEASURE)
    options = (
        "--headless --no-sandbox --disable-background-networking --allow-file-access-from-files --dump-dom"
    )
    command = [BROWSER, *options.split(), f"--user-data-dir={tmp_path}", (results / "frames.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    *seen, control = json.loads(words(shown))
    assert [(view["overflow"], view["broken"]) for view in seen] == [(0, 0)] * len(views)
    assert [view["title"].split()[0] for view in seen] == ["fadeout"] * 2 + ["Where"] * 2
    assert control["overflow"] > 0
