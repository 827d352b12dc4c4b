"""Projections and the control rule."""

import numpy as np
import pytest
from conftest import ROOT, edit, refusal, replay, unfitted
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import harpbayes as hb
from harpbayes.advice import data_poor
from harpbayes.advice.chance import chance
from harpbayes.posterior.posterior import flat


def totals(projection):
    return flat(projection.draws["population"])


def test_the_2014_tac_and_a_lower_one_with_recent_pregnancy(fit_2013):
    found = fit_2013.tac("dfo-2014")
    assert 250_000 <= found.catch <= 375_000
    assert found.above_n30.value > 0.95
    assert fit_2013.tac("dfo-2014", pregnancy=5).catch < 0.75 * found.catch


@pytest.mark.parametrize("reading", ["throughout", "yearly"])
def test_the_tac_is_the_largest_catch_that_meets_the_objective(bundled, reading):
    found = bundled.tac(reading=reading)
    assert bundled.project(found.catch, reading=reading).meets_objective
    assert found.catch % 1000 == 0
    assert not bundled.project(found.catch + 1000, reading=reading).meets_objective


def test_the_stated_error_of_the_tac_matches_its_scatter_over_chains(fit_2013):
    tree = fit_2013.tree.drop_nodes(["prior", "prior_predictive"])
    halves = [slice(None, 500), slice(500, None)]
    parts = [tree.isel(chain=[c], draw=h) for c in range(4) for h in halves]
    found = [hb.Fit(part).tac("dfo-2014", seed=seed) for seed, part in enumerate(parts)]
    assert 0.4 < np.std([f.catch for f in found], ddof=1) / np.mean([f.mcse for f in found]) < 2


def test_figure_8_a_heavy_hunt_of_pups_does_not_show_in_the_surveys(fit_2013):
    table = fit_2013.project(1_100_000, "dfo-2014", years=5).table().set_index("year")
    assert table["mean"][2018] == pytest.approx(6.2e6, rel=0.04)
    assert table["pups"][2018] > fit_2013.pups().set_index("year")["mean"][2012]


def test_figure_9_twenty_years_at_300_000_miss_the_objective_that_the_paper_meets(fit_2013):
    """A known gap, which `validate` shows: the paper's M is lower, and so is its N70."""
    projection = fit_2013.project(300_000, "dfo-2014", years=20)
    assert projection.table()["year"].tolist() == list(range(2014, 2034))
    assert 0.6 < projection.probability().value < 0.8
    assert fit_2013.tac("dfo-2014", years=20).catch == pytest.approx(300_000, rel=0.25)


def test_figure_6_the_tac_rises_with_pup_share_and_productivity(fit_2013):
    table = fit_2013.tac_table("dfo-2014", pup_shares=(0.5, 0.8, 0.95))
    wide = table.pivot(index="pup_share", columns="pregnancy", values="tac")
    assert (wide.diff().dropna() > 0).all(axis=None)
    assert (wide["last 10 years"] > wide["last 5 years"]).all()


def test_plans_a_to_e_rank_by_their_catch(exponential):
    plans = hb.load_plans("dfo-2009")
    ends = {p.name: exponential.project(p, plans, years=4).table().iloc[-1] for p in plans.plans}
    for column in ("mean", "L20"):
        assert sorted(ends, key=lambda name: -ends[name][column]) == list("CBEAD")
    assert ends["D"]["L20"] > exponential.reference_levels()["mean"][1]
    assert ends["A"]["catch"] == pytest.approx(1.05 * 270_000, rel=0.005)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.floats(0, 3e6), st.floats(0, 1e6)), min_size=1, max_size=6),
    st.floats(0, 1),
)
def test_more_catch_never_gives_more_seals_without_density_dependence(exponential, catches, share):
    less, more = ([a + extra * b for a, b in catches] for extra in (0, 1))
    few, many = (exponential.project(c, pup_share=share).draws["numbers"] for c in (more, less))
    assert (few <= many * (1 + 1e-9) + 1e-6).all()
    assert (few >= 0).all()


@pytest.mark.parametrize("name", ["bundled", "fit_2013", "exponential", "hooded"])
@pytest.mark.parametrize("start", [0, 17])
def test_projecting_past_years_returns_the_fitted_trajectory(request, name, start):
    fit = request.getfixturevalue(name)
    again = np.moveaxis(replay(fit, fit.years[start]).numbers, -1, 0)
    stored = flat(fit.posterior["numbers"])[:, start:]
    # Draws are kept to seven digits, and decades of fixed catches magnify the last one.
    assert (abs(again - stored) < 1e-5 * stored.sum(axis=-1, keepdims=True)).all()


def test_a_projected_year_equals_a_hand_calculation(fit_2013):
    fixed = {"ice_survival": 0.9, "pregnancy": 1, "other": {"greenland": {"catch": 80_000}}}
    n = fit_2013.project(300_000, "dfo-2014", **fixed).draws["numbers"].values[2, 5]
    draw = fit_2013.posterior.isel(chain=2, draw=5)
    M, K = float(draw["M"]), float(draw["K"])
    pups = 285_000 / 0.95 + 80_000 * 0.14 / 0.5 + 34 / 0.5 + 12_300 * 0.6
    older = 15_000 / 0.5 + 80_000 * 0.86 / 0.5 + 966 / 0.5 + 12_300 * 0.4
    D = 1 - (n[0].sum() / K) ** 2.4
    assert n[1, 1] == pytest.approx((n[0, 0] * 0.9 - pups) * np.exp(-3 * M) * D)
    assert n[1, 2:].sum() == pytest.approx(
        (n[0, 1:].sum() * np.exp(-M / 2) - older) * np.exp(-M / 2)
    )
    rates = draw["pregnancy"].values[-1]
    assert n[1, 0] == pytest.approx((n[1, 4:8] @ rates[:4] + n[1, 8:].sum() * rates[4]) / 2)


def test_pregnancy_is_drawn_in_whole_years_of_the_same_draw(bundled):
    drawn = bundled._forecast(None, None, {"pregnancy": 5}).future.herd.pregnancy[:, :, 11]
    own = flat(bundled.posterior["pregnancy"])[11, -5:]
    assert all((row == own).all(axis=1).any() for row in drawn)
    assert len(np.unique(drawn, axis=0)) > 1


def test_model_pregnancy_follows_the_crowding_of_the_projected_herd(fit_2013):
    draws = fit_2013.project(0, pregnancy="model").draws
    n, K = flat(draws["numbers"]), flat(fit_2013.posterior["K"])
    rate = 0.88 * (1 - (n[:, 5].sum(axis=1) / K) ** 2.4)
    ratio = 2 * n[:, 6, 0] / n[:, 6, 8:].sum(axis=1) / rate
    assert 1 < np.median(ratio) < 1.2  # young mothers add a little


def test_plans_share_their_random_numbers_whatever_the_horizon(bundled):
    short, long = bundled.project([1e5, 2e5], years=5), bundled.project([1e5, 3e5], years=9)
    assert np.array_equal(totals(short)[:, :2], totals(long)[:, :2])
    assert not np.array_equal(totals(short), totals(bundled.project([1e5, 2e5], years=5, seed=9)))


def test_independent_mortality_widens_the_projection(exponential):
    paired, apart = (
        totals(exponential.project(2e5, mortality=how)) for how in ("paired", "independent")
    )
    assert apart[:, -1].mean() == pytest.approx(paired[:, -1].mean(), rel=0.03)
    assert np.corrcoef(paired[:, -1], apart[:, -1])[0, 1] < 0.9


def test_a_herd_that_cannot_bear_its_catch_goes_to_zero(bundled):
    draws = bundled.project(5e6, pup_share=0.3).draws
    assert all(np.isfinite(values).all() and (values >= 0).all() for values in draws.values())
    assert (draws["population"][..., -1] == 0).all()
    assert (draws["catch"] <= draws["population"] + 1e-6).all()
    assert 0 < float(draws["catch"][..., 0].max()) < 5e6


def test_the_readings_of_the_objective(bundled):
    projection = bundled.project(bundled.tac().catch)
    largest = flat(bundled.posterior["population"]).max(axis=1)
    above = totals(projection) >= 0.7 * largest[:, None]
    assert projection.probability().value == pytest.approx(above.all(axis=1).mean(), abs=0.001)
    assert projection.probability("N70", "yearly").value == pytest.approx(
        above.mean(0).min(), abs=0.001
    )
    fixed = bundled.project(2e5, n_max=4e6)
    assert fixed.probability("N50").value == pytest.approx(
        (totals(fixed) >= 2e6).all(axis=1).mean(), abs=0.001
    )
    assert "N70" in refusal(projection.probability, "N60")


def test_probabilities_are_rounded_to_their_error():
    event = np.random.default_rng(0).random((4, 1000)) < 0.8
    assert chance(event).value == round(event.mean(), 3)
    assert chance(event).mcse == pytest.approx(np.sqrt(0.8 * 0.2 / 4000), abs=0.001)
    assert chance(np.repeat(event[:, :50], 20, axis=1)).mcse >= 0.02
    assert str(chance(event | True)) == "over 99.9%"


@pytest.mark.parametrize(
    ("share", "zone", "basis"),
    [
        (0.9, "above N70", "TAC"),
        (0.62, "between N50 and N70", "recovery"),
        (0.35, "between N30 and N50", "recovery"),
        (0.25, "below N30", "closure"),
    ],
)
def test_the_control_rule_in_each_zone(bundled, share, zone, basis):
    n_max = bundled.population()["median"].iloc[-1] / share
    advice = bundled.advise(n_max=n_max)
    assert (advice.zone, advice.basis) == (zone, basis)
    if share == 0.62:
        tenth = totals(bundled.project(advice.advised, years=10))[:, -1]
        assert (tenth >= 0.7 * n_max).mean() == pytest.approx(0.8, abs=0.01)
    if share == 0.35:
        assert "Even with no catch the objective is missed" in str(advice)
    assert (advice.advised > 0) == (share > 0.5)


def test_data_rich_and_data_poor(dfo):
    assert data_poor.data_status(unfitted(dfo), 2017)[0]
    assert data_poor.data_status(unfitted(dfo), 2018) == (
        False,
        "Data poor in 2018: the last survey was in 2012, over 5 years before.",
    )
    assert "2 years of the last 15" in data_poor.data_status(unfitted(dfo.until(1979)), 1980)[1]
    assert not data_poor.data_status(unfitted(dfo.until(1979)), 1980)[0]


def test_a_data_poor_stock_is_advised_by_pbr(fit_2013):
    advice = fit_2013.advise("dfo-2014", year=2019)
    shape, _, median = stats.lognorm.fit(flat(fit_2013.posterior["population"])[:, -1], floc=0)
    assert advice.pbr.removals == pytest.approx(0.06 * stats.lognorm.ppf(0.2, shape, scale=median))
    assert advice.basis == "PBR"
    others = 79_000 / 0.5 + 1000 / 0.5 + 12_300
    assert advice.advised == pytest.approx((advice.pbr.removals - others) / 1.1, rel=0.006)
    assert fit_2013.pbr(recovery_factor=0.5).removals == pytest.approx(advice.pbr.removals / 2)
    assert "covers all removals" in str(advice)


@pytest.mark.parametrize(
    ("catches", "fault"),
    [
        ([120, 100, 80], None),
        ([100, 100, 0], None),
        ([125, 90, 85], "1991: 125,000 is over 120,000"),
        ([110, 110, 90], "The total, 310,000, is over the 300,000"),
        ([120, 120, 60], "More than 20% of a year's TAC is moved"),
    ],
)
def test_a_multi_year_schedule_is_checked(bundled, catches, fault):
    schedule = bundled.check_schedule([1000 * catch for catch in catches], annual=100_000)
    assert schedule.allowed == (fault is None)
    assert (fault or "keeps to the total") in str(schedule)


def test_figure_10_front_loading_costs_seals_at_once(bundled):
    change = bundled.check_schedule([120e3, 100e3, 80e3], annual=100e3).table()["population_change"]
    assert change[0] == 0
    assert -20_000 < change[1] < -10_000
    assert abs(change.iloc[-1]) < abs(change[1]) / 2


def newer(dfo, table=None, where=None, **values):
    tables = dfo.tables
    if table:
        tables[table].loc[tables[table].eval(where), list(values)] = list(values.values())
    return dfo.with_tables(tables, "changed")


@pytest.mark.parametrize(
    ("change", "options", "trigger"),
    [
        ({}, {}, None),
        (
            {"table": "pregnancy", "where": "year > 2013 and age == 8", "pregnant": 5},
            {},
            "low pregnancy",
        ),
        (
            {"table": "removals", "where": "year > 2013 and source == 'greenland'", "older": 1.2e5},
            {},
            "greenland catch",
        ),
        ({"table": "ice", "where": "year > 2014", "survival": 0.7}, {}, "poor ice"),
        ({"table": "ice", "where": "year == 2015", "survival": 0.2}, {}, "unusual mortality"),
        ({}, {"unusual_deaths": 2e5}, "unusual mortality"),
        (
            {"table": "removals", "where": "year > 2013 and source == 'canada'", "older": 3e4},
            {},
            "age mix of the catch",
        ),
        ({}, {"year": 2018}, "ageing survey"),
    ],
)
def test_each_trigger_fires_alone(fit_2013, dfo, change, options, trigger):
    found = fit_2013.triggers(newer(dfo, **change), "dfo-2014", **{"year": 2017} | options)
    assert found.table.query("fired == 'yes'")["trigger"].tolist() == [trigger] * bool(trigger)
    assert found.reassess == bool(trigger)


def test_a_new_survey_is_placed_in_the_prediction(fit_2013, dfo):
    for pups, fires in ((1.2e6, False), (3e6, True)):
        surveys = dfo.surveys
        surveys.loc[len(surveys)] = [2016, pups, 5e4]
        found = fit_2013.triggers(hb.load_stock(dfo.tables | {"surveys": surveys}), year=2017)
        assert (found.table.set_index("trigger")["fired"]["new survey"] == "yes") == fires
        assert (found.surveys["percentile"].item() > 97.5) == fires
    assert "go on from 2014" in refusal(fit_2013.triggers, dfo.until(2012))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pup_share = 0.95", "pup_share = 95", "line 13: assumptions.pup_share"),
        ("ice_survival =", "ice_survivl =", "Did you mean 'ice_survival'?"),
        ("catch = [66_000, 92_000]", "catch = [92_000, 66_000]", "[lowest, highest]"),
        ("catch = 300_000", "catch = -300_000", "plans.1.catch"),
        ("catch = 400_000", "catch = 200_000", "two plans are called"),
        ("catch = 400_000", "catch = { 2014 = 1, 2016 = 2 }", "have a gap"),
        ("pregnancy = 5", "pregnancy = 'last'", "number of recent years"),
    ],
)
def test_a_mistake_in_a_plans_file_is_named(tmp_path, old, new, message):
    path = tmp_path / "mine.toml"
    path.write_text((ROOT / "data" / "plans" / "dfo-2014.toml").read_text())
    edit(path, old, new)
    assert message in refusal(hb.load_plans, path)


def test_plans_that_do_not_suit_the_fit_are_refused(fit_2013):
    assert "starts in 2009" in refusal(fit_2013.project, hb.Plan.by_year({2009: 1e5, 2010: 1e5}))
    assert "limit of 500 years" in refusal(fit_2013.project, 1e5, years=5000)
    assert "calls this 'greenland'" in refusal(fit_2013.tac, other={"greenlnd": {"catch": 1}})
    assert "climate part" in refusal(fit_2013.tac, climate_shift=1)
    assert "pup_variation part" in refusal(fit_2013.tac, pup_autocorrelation=0.5)
    assert "Did you mean 'pregnancy'?" in refusal(fit_2013.tac, pregnacy=5)
