"""The report as a reader gets it, on labels that try to be markup."""

import base64
import json
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import pytest

import migrato as mg
from migrato.inference.verdict import Verdict
from migrato.models.families.directional.truths import typical_truth
from migrato.report.page import brief_percentage, percentage
from migrato.report.writing import study_of

SECTORS = ("<b>x", "=1+1", "$a_$ <script>alert(1)</script>")
FLAGS = """headless no-sandbox disable-gpu disable-quic no-first-run disable-sync dump-dom
disable-background-networking disable-component-update enable-logging=stderr window-size=1000,800"""
PROBE = """<script>addEventListener("load", () => { document.title = JSON.stringify({
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  scrolling: [...document.querySelectorAll("figure .scroll")]
    .filter(box => box.scrollWidth > box.clientWidth + 1).length,
  requests: performance.getEntriesByType("resource").length,
  broken: [...document.images].filter(image => !image.naturalWidth).length,
  markup: document.querySelectorAll("b, i").length,
}) })</script>"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    counts = mg.simulate(mg.models.truth("s2").resized(periods=10), seed=1).counts
    ratings = ("<i>A", *counts.ratings[1:])
    counts = replace(
        counts, moves=counts.moves[:, :3], sectors=SECTORS, ratings=ratings, source="<b>.csv"
    )
    path = tmp_path_factory.mktemp("report") / "report.html"
    mg.report.write(mg.report.fit_models(counts, ["s2"], draws=50, tune=100), path)
    return path


def test_users_labels_stay_text(page):
    html = page.read_text(encoding="utf-8")
    assert not re.search("<(b|i|script)>", html)
    assert all(sector in unescape(html) for sector in SECTORS)
    images = [base64.b64decode(found) for found in re.findall(r'base64,([^"]+)', html)]
    drawn = {text for image in images for text in ElementTree.fromstring(image).itertext()}
    assert set(SECTORS) <= drawn


def test_an_unconverged_fit_is_marked_in_every_section(page):
    sections = page.read_text(encoding="utf-8").split("<section")
    assert len(sections) > 7
    assert "NOT CONVERGED" in sections[0]
    assert all("has not converged" in section for section in sections[1:])


@pytest.fixture(scope="module")
def large_page(tmp_path_factory):
    grades = [grade + notch for grade in ("AA", "A", "BBB", "BB", "B", "CCC") for notch in "+ -"]
    cohorts = dict.fromkeys(["AAA", *map(str.strip, grades), "CC", "C"], 400)
    sectors = [f"Non-bank financial institutions and funds {number}" for number in range(20)]
    known = typical_truth(
        mg.preset("directional"), mg.models.portfolio(cohorts, "2001", 12, sectors)
    )
    known = replace(known, layout=mg.simulate(known, seed=1).counts)
    path = tmp_path_factory.mktemp("report") / "large.html"
    mg.report.write(mg.assume(known), path)
    assert path.read_text(encoding="utf-8").count("heat wide") > 4
    return path


@pytest.fixture(scope="module")
def pit_page(tmp_path_factory):
    """It has a column for exits, and the widest tables."""
    path, counts = tmp_path_factory.mktemp("report") / "pit.html", mg.datasets.sp_annual()
    mg.report.write(mg.report.fit_models(counts, ["pit"], chains=2, draws=20, tune=60), path)
    return path


@pytest.mark.parametrize(
    "which",
    ["page", *(pytest.param(name, marks=pytest.mark.tour) for name in ("large_page", "pit_page"))],
)
def test_the_page_works_in_a_browser(which, request, tmp_path):
    page = request.getfixturevalue(which)
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")

    def browse(path):
        line = [
            "chromium",
            *(f"--{flag}" for flag in FLAGS.split()),
            f"--user-data-dir={tmp_path / path.stem}",
            path.as_uri(),
        ]
        return subprocess.run(line, capture_output=True, text=True, timeout=300, check=True)

    assert ":CONSOLE" not in browse(page).stderr
    # The page's own policy forbids scripts, the probe included.
    open_page = re.sub("<meta http-equiv[^>]*>", "", page.read_text(encoding="utf-8"))
    (tmp_path / "probed.html").write_text(open_page + PROBE, encoding="utf-8")
    title = re.search("<title>(.*)</title>", browse(tmp_path / "probed.html").stdout)[1]
    assert json.loads(title) == dict.fromkeys(
        ["overflow", "scrolling", "requests", "broken", "markup"], 0
    )


def test_the_best_converged_fit_leads(fitted):
    assert study_of([fitted("p3"), fitted("k2")]).fit.name == "k2"
    failed = replace(fitted("k2"), verdict=Verdict(("It diverged.",)))
    study = study_of([failed, fitted("p3")])
    assert (study.fit.name, study.extras["comparison"].table["model"][0]) == ("p3", "k2")


@pytest.mark.parametrize(
    ("value", "text", "brief"),
    [
        (0.8234, "82.3%", "82.3"),
        (0.1, "10.0%", "10.0"),
        (0.00999, "0.999%", "1.00"),
        (0.00012345, "0.0123%", ".012"),
        (-0.00004, "-0.0040%", "-.0040"),
        (3e-9, "<0.0001%", "≈0"),
        (0, "0.00%", "0"),
    ],
)
def test_small_probabilities_stay_readable(value, text, brief):
    assert (percentage(value), brief_percentage(value)) == (text, brief)
