"""The papers' own estimators."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, fitted, kept, refusal
from scipy import optimize, stats

import harpbayes as hb
from harpbayes import classic
from harpbayes.classic import least_squares, validation, warren_1997
from harpbayes.stock import named

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
EXAMPLES = ROOT / "data" / "cadigan-1993"


# Each fits dfo-2023 anew. tests/model holds the shared fit to the same totals.
SLOW = ("dfo-2023", "dfo-2023-age-4")


@pytest.mark.parametrize(
    "source",
    [pytest.param(s, marks=[pytest.mark.slow] if s in SLOW else []) for s in validation.SOURCES],
)
def test_the_published_numbers_are_reproduced(request, source):
    if source not in ("1977", "1993"):
        request.getfixturevalue("shared")
    table = classic.validate([source])
    assert set(table["verdict"]) <= {"pass", "gap"}, table.to_string()
    assert table["ours"].notna().all()
    assert (table.query("verdict == 'gap'")["note"] != "").all()


def test_validate_skips_what_is_not_at_hand_and_exits_1_on_a_miss(run, monkeypatch, tmp_path):
    monkeypatch.setattr(named, "_folders", lambda name: [tmp_path / name])
    status, output, _ = run("validate", "2010", "1993")
    assert (status, "12 pass, 0 miss, 0 known gaps, 5 skipped" in output) == (0, True)
    wrong = validation._published().replace(0.127448125, 0.12745)
    monkeypatch.setattr(validation, "_published", lambda: wrong)
    assert run("validate", "1993")[0] == 1


@pytest.mark.parametrize("example", ["example1", "example2"])
def test_pup_dat_and_pop_dat_are_written_as_sas_wrote_them(run, tmp_path, example):
    assert run("classic", "sas", EXAMPLES / example, "--out", tmp_path)[0] == 0
    for name in ("pup.dat", "pop.dat"):
        assert (tmp_path / name).read_text() == (EXAMPLES / example / name).read_text()


def test_equation_2_as_printed_gives_another_s():
    assert classic.sas(start="paper").s == pytest.approx(3.130578, abs=1e-6)


def test_any_other_input_in_the_sas_format_gives_back_its_truth(tmp_path):
    rng, m, s, oldest, plus = np.random.default_rng(4), 0.07, 6.0, 11, 4
    catch = np.column_stack([rng.integers(900, 1100, 12), rng.integers(5, 60, (12, oldest))])
    rates = np.column_stack([np.zeros((9, 2)), rng.uniform(0.3, 0.9, (9, plus - 1)).round(3)])

    def caught(age, year):
        return catch[max(year - 2000, 0), age]

    n = [
        (a < oldest) * s * np.exp(-m * a) * caught(0, 2002 - a)
        - sum(np.exp(-m * (i - 0.5)) * caught(a - i, 2002 - i) for i in range(1, a + 1))
        for a in range(oldest + 1)
    ]
    n, pups = [*n[:plus], sum(n[plus:])], []
    for year in range(2003, 2012):
        c = [*catch[year - 2001, :plus], catch[year - 2001, plus:].sum()]
        left = [(x * np.exp(-m / 2) - y) * np.exp(-m / 2) for x, y in zip(n, c, strict=True)]
        n = [0, *left[:-2], left[-2] + left[-1]]
        n[0] = rates[year - 2003] @ n / 2
        pups.append((year, n[0], 100))
    np.savetxt(tmp_path / "catch.dat", np.column_stack([np.arange(2000, 2012), catch]), "%g")
    np.savetxt(tmp_path / "preg.dat", np.column_stack([np.arange(2003, 2012), rates]), "%g")
    np.savetxt(tmp_path / "survey.dat", pups[1::2], "%.12g")
    (tmp_path / "info.dat").write_text(f"'my folder 2' {oldest} {plus}\n")
    found = classic.sas(tmp_path)
    assert (found.m, found.s) == pytest.approx((m, s), rel=1e-7)


def test_the_bayesian_1993_model_has_the_least_squares_trajectory():
    fit, best = fitted("cadigan", None, "cadigan-shelton"), classic.sas()
    table = fit.parameters().set_index("parameter")
    assert abs(table["median"]["M"] - best.m) < 0.3 * table["sd"]["M"]
    # SAS scales its SEs by the residuals, and the posterior does not.
    assert table["sd"]["M"] == pytest.approx(
        np.sqrt(best.covariance[0, 0] * 4 / best.weighted_ss), rel=0.1
    )
    draw = fit.posterior.isel(chain=0, draw=0)
    expected = classic.cadigan.Cohorts(fit.stock).numbers(
        draw["M"].values[None], draw["s"].values[None]
    )
    # Draws are kept to seven digits.
    np.testing.assert_allclose(draw["numbers"], expected[..., 0], rtol=1e-5)
    assert fit.advise().advised > 0


def with_samples(pregnant, examined=100):
    samples = pd.DataFrame(
        {"year": 1960 + np.arange(len(pregnant)), "age": 7, "pregnant": pregnant}
    )
    return hb.load_stock(hb.load_stock().tables | {"pregnancy": samples.assign(examined=examined)})


@pytest.mark.parametrize("test", ["chi2", "fisher", "auto"])
@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
def test_pooling_finds_a_step(test, direction):
    blocks = classic.pool(with_samples([80, 82, 79, 50, 52, 49]), test=test, direction=direction)
    assert blocks[["first_year", "last_year", "pregnant"]].to_numpy().tolist() == [
        [1960, 1962, 241],
        [1963, 1965, 151],
    ]


def test_pooling_resolves_the_two_directions_and_merges_a_lone_year():
    stock = with_samples([80, 80, 80, 72, 62, 62, 62])
    ends = {
        way: classic.pool(stock, direction=way)["last_year"][0]
        for way in ("forward", "backward", "both")
    }
    assert ends == {"forward": 1963, "backward": 1962, "both": 1963}
    spike = with_samples([80, 80, 40, 80, 80])
    assert (len(classic.pool(spike)), len(classic.pool(spike, lone_years=True))) == (1, 3)
    small = with_samples([4, 4, 2, 2], 4)
    assert [len(classic.pool(small, test=t, direction="forward")) for t in ("chi2", "auto")] == [
        2,
        1,
    ]


def test_anderson_darling_equals_scipy_times_stephens_factor():
    values = np.random.default_rng(0).gamma(5, size=200)
    theirs = stats.goodness_of_fit(stats.norm, values, statistic="ad", n_mc_samples=1).statistic
    assert warren_1997.anderson_darling(values) == pytest.approx(
        theirs * (1 + 0.75 / 200 + 2.25 / 200**2)
    )


def test_warren_from_a_sas_folder(shared):
    found = classic.warren(shared / "reference" / "warren1997", replicates=500, seed=1)
    assert (found.estimate.m, found.estimate.s) == pytest.approx((0.107364, 2.9128), rel=0.02)
    sds = found.uncertainty().set_index(["method", "quantity"])["sd"]
    assert sds["surveys and pregnancy", "population"] == pytest.approx(351_451, rel=0.15)
    assert found.variance_shares().set_index("source")["population"]["surveys"] > 0.7
    curve = [found.shortcut[name] for name in ("quadratic", "linear", "constant")]
    assert np.polyval(curve, 0.107) == pytest.approx(
        3.1219 - 30.304 * 0.107 + 264.388 * 0.107**2, abs=0.02
    )


def test_the_smoother_follows_the_one_stored_by_dfo(shared):
    ours = classic.smooth(
        shared / "data" / "dfo-2017", [0.75, 0.8, 0.95, 0.95, 0.95], overdispersed=True
    )
    theirs = pd.read_csv(shared / "reference" / "dfo-r-model" / "smoother.csv")
    both = ours.merge(theirs, left_on=["year", "age"], right_on=["Year", "Age"])
    assert (both["rate"] - both["Smooth_preg_rate"]).abs().groupby(
        both["age"]
    ).median().max() < 0.01
    widths = (both["upper"] - both["lower"]) / (both["CI95upper"] - both["CI95lower"])
    assert widths.groupby(both["age"]).median().between(0.75, 1.33).all()


def test_aic_takes_a_narrow_bandwidth_only_for_a_wavy_series():
    waves = [(500 + size * np.sin(np.arange(30) / 2)).round() for size in (0, 300)]
    level, wavy = (classic.smooth(with_samples(wave, 1000)) for wave in waves)
    assert (level["bandwidth"][0], wavy["bandwidth"][0]) == pytest.approx((1, 0.3))
    assert level["rate"].to_numpy() == pytest.approx(0.5)


def test_the_batch_solver_agrees_with_scipy_inside_and_on_the_bounds():
    t, rng = np.linspace(0, 3, 12)[:, None], np.random.default_rng(0)
    y = 2 * np.exp(-t * rng.uniform(0.2, 2, 20)) + rng.normal(0, 0.05, (12, 20))

    def residuals(x, which):
        return x[0] * np.exp(-t * x[1]) - y[:, which]

    low, high = np.array([0.0, 0.0]), np.array([5.0, 1.2])
    ours, converged = least_squares.solve(residuals, np.ones((2, 20)), low, high)
    assert converged.all()
    assert (ours[1] == 1.2).any()
    for i in range(20):
        theirs = optimize.least_squares(
            lambda x, i=i: residuals(x, [i])[:, 0], [1, 1], bounds=(low, high)
        )
        assert ours[:, i] == pytest.approx(theirs.x, abs=1e-3)


def test_refits_go_through_the_same_advice_and_sit_beside_the_posterior(fit_2013, tmp_path):
    refits = kept("refits", lambda: classic.refit(fit_2013.stock, replicates=300, seed=1))
    assert refits.run["failed"] == 0
    assert (
        refits.project(3e5, pregnancy="model", mortality="independent").table()["mean"].min() > 5e6
    )
    table = classic.side_by_side(fit_2013, refits, "dfo-2014").table.set_index("quantity")
    assert table["refit loop"]["TAC"] == refits.tac("dfo-2014").catch
    assert table["posterior"]["M"] == pytest.approx(float(fit_2013.posterior["M"].mean()))
    assert "needs a posterior" in refusal(hb.checks.loo, refits)
    refits.report(tmp_path / "report.html")
    assert "0 of 300 refits failed" in (tmp_path / "report.html").read_text()


def test_the_command_compares_with_the_posterior_that_assess_gives(run, bundled, tmp_path):
    words = "classic compare nw-atlantic-1990 --preset dfo-r --replicates 20 --seed 1 --out"
    _, output, _ = run(*words.split(), tmp_path)
    assert f"The TAC is {bundled.tac().catch:,.0f} by the posterior" in output
    assert "Only the refit loop applies pregnancy a year younger" in output


def test_failed_refits_are_counted(monkeypatch):
    real = least_squares.solve

    def every_fifth_fails(*arguments):
        x, converged = real(*arguments)
        return x, converged & (np.arange(len(converged)) % 5 > 0)

    monkeypatch.setattr(least_squares, "solve", every_fifth_fails)
    with pytest.warns(hb.ConvergenceWarning, match="TOO MANY REFITS FAILED"):
        fit = classic.refit(preset="2010", replicates=50, seed=1)
    assert (fit.run["failed"], fit.posterior.sizes["draw"], fit.converged) == (10, 40, False)


def test_the_refit_loop_refuses_a_model_that_it_cannot_fit():
    model = hb.load_model().with_parameters(theta=hb.Prior("uniform", lower=1, upper=4))
    assert "only alpha, M and K" in refusal(classic.refit, model=model)


def test_the_refit_loop_refuses_counts_that_it_would_not_fit():
    counts = pd.DataFrame({"year": [1985], "count": [2e6], "se": [3e5]})
    stock = hb.load_stock(hb.load_stock().tables | {"counts": counts})
    model = hb.load_model().with_parameters(seen_share=0.8).with_parts(counts=True)
    assert "only alpha, M and K" in refusal(classic.refit, stock, model=model)


def test_the_stochastic_1977_mode_barely_changes_the_sensitivities():
    table = classic.sensitivity_1977(mortality_sd=0.02, harvest_cv=0.2, seed=1).table5
    wide = table.pivot(index="parameter", columns="column", values="ours").drop("reference")
    assert 0 < (wide["stochastic_total_20y_plus"] - wide["total_20y_plus"]).abs().max() < 0.2
    assert classic.LettBenjaminsen(mortality_sd=0.02).run(20, 50)["total"].std() > 10_000


def test_our_sensitivity_equals_a_projection_with_one_per_cent_more_catch(bundled):
    table = (
        classic.sensitivity(bundled, 1e5)
        .query("change == 1 and years == 20")
        .set_index("parameter")
    )
    base, more = (bundled.project(c, years=20).draws["population"][..., -1] for c in (1e5, 1.01e5))
    both = table["mean"]["pup kill"] + table["mean"]["older kill"]
    assert both == pytest.approx(100 * float((more / base - 1).mean()), rel=0.01)
    assert table["upper"]["M"] < 0 < table["lower"]["K"]
    assert table["mean"].abs().idxmax() == "survival at ages 1+"
