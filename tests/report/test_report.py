"""The report, in a real browser, and its figures."""

import base64
import io
import os
import shutil
from functools import partial

import matplotlib.pyplot as plt
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import harpbayes as hb
from harpbayes.report import pictures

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
        # No cell of the decision table wraps.
        heights = "[...document.querySelectorAll('.unbroken td')].map(c => c.offsetHeight)"
        assert max(page.evaluate(heights)) < 30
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


def test_no_label_is_clipped(bundled):
    advice, checks = bundled.advise(), bundled.check()
    draws = [partial(hb.figures.projections, advice.projections), bundled.stock.plot]
    draws += [partial(hb.figures.risk_by_catch, advice), checks["prior_sensitivity"].plot]
    draws += [partial(hb.figures.first_year_deaths, bundled), partial(hb.figures.pair, bundled)]
    for picture in pictures.drawn(draws):
        pixels = plt.imread(io.BytesIO(base64.b64decode(picture.source.split(",")[1])))
        assert pixels.min() < 0.1
        assert all((edge == 1).all() for edge in (pixels[[0, -1]], pixels[:, [0, -1]]))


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
def test_the_chains_are_drawn_on_the_figure_that_is_given(bundled, name, panels):
    figure = Figure()
    assert getattr(hb.figures, name)(bundled, figure) is figure
    assert sum(ax.has_data() for ax in figure.axes) == panels
    assert bool(figure.legends) == (name == "energy")
    assert not plt.get_fignums()
