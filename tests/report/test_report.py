"""The report, in a real browser, and its figures."""

import os
import shutil

import matplotlib.pyplot as plt
import pytest
from conftest import ROOT
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import harpbayes as hb

HOSTILE = "<script>document.title='run'</script> $\\frac{x$ {{ 7*7 }}"


@pytest.fixture(scope="module")
def browser():
    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-quic"])


def opened(browser, path):
    page, requests = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    return page


def test_the_report_is_whole_offline_and_prints(browser, bundled, tmp_path):
    bundled.report(tmp_path / "report.html")
    page = opened(browser, tmp_path / "report.html")
    assert page.locator("h2").all_inner_texts() == [
        "Summary",
        "Data",
        "Fit",
        "Projections",
        "Diagnostics",
        "Assumptions",
    ]
    assert f"a TAC of {bundled.tac().catch:,.0f}" in page.locator(".headline").inner_text()
    text = page.locator("body").inner_text()
    assert all(
        words in text
        for words in ("say little about K", "Effective sample size", "Struck and lost")
    )
    assert not {"nan", "inf"} & set(text.split())
    assert (
        page.evaluate("[...document.images].filter(i => i.naturalWidth > 500).length")
        == page.locator("figcaption").count()
        > 18
    )
    for width in (1200, 420):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 673, "height": 1000})  # A4 less its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 673


@pytest.mark.filterwarnings("ignore::harpbayes.ConvergenceWarning")
def test_text_stays_text_and_a_failure_comes_first(browser, template, tmp_path):
    tables = hb.load_stock(template).tables
    for name in ("removals", "reporting"):
        tables[name] = tables[name].replace("subsistence", HOSTILE)
    stock = hb.load_stock(tables, name=HOSTILE, assumptions=[HOSTILE], credit=HOSTILE)
    fit = hb.fit(stock, seed=1, draws=30, tune=30)
    fit.report(tmp_path / "report.html", hb.Plans(plans=[hb.Plan.constant(1e5, name=HOSTILE)]))
    page = opened(browser, tmp_path / "report.html")
    assert page.title() == f"Assessment of {HOSTILE}"
    assert page.locator("script").count() == 0
    assert "HAS NOT CONVERGED" in page.locator("#summary + p").inner_text()
    assert "<script>" not in stock._repr_html_() + fit._repr_html_()


def test_the_kept_report_shows_the_missed_survey_in_its_summary(browser):
    text = opened(browser, ROOT / "reports" / "nw-atlantic-2019.html").locator("body").inner_text()
    assert "misses the 2017 survey" in text.split("\nData\n")[0]


def test_figures_take_and_return_matplotlib_objects(bundled):
    projection = bundled.project(1e5)
    for draw in (bundled.plot, projection.plot, lambda ax: hb.figures.pups(bundled, ax)):
        ax = Figure().add_subplot()
        assert draw(ax) is ax
        assert "(seals)" in ax.get_ylabel()
    figure = Figure()
    assert hb.figures.projections([projection], figure) is figure
    assert figure.axes[0].lines[1].get_ydata() == pytest.approx(
        projection.table()["mean"].to_numpy()
    )


@pytest.mark.parametrize(
    ("name", "panels"), [("trace", 4), ("rank", 4), ("pair", 10), ("energy", 2)]
)
def test_arviz_draws_on_the_figure_that_it_is_given(bundled, name, panels):
    figure = Figure()
    assert getattr(hb.figures, name)(bundled, figure) is figure
    assert sum(ax.has_data() for ax in figure.axes) == panels
    assert bool(figure.legends) == (name == "energy")
    assert not plt.get_fignums()
