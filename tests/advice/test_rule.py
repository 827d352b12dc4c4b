"""The control rule: against a plain loop, and held to having no perverse step."""

import bisect
import math
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, refusal, unfitted
from hypothesis import given, settings
from hypothesis import strategies as st

import harpbayes as hb
from harpbayes.advice import control, data_poor, rule
from harpbayes.advice.forecast import Forecast
from harpbayes.posterior.posterior import flat

SHIPPED = sorted(path.stem for path in (ROOT / "data" / "plans").glob("*.toml"))
# Nothing in this future is random, so that a plain loop can follow it exactly.
FIXED = {"pregnancy": 1, "ice_survival": 0.9, "pup_share": 0.8}
FIXED |= {"reported_pups": 0.95, "reported_older": 0.5}


def thinned(fit, every=10):
    return hb.Fit(
        fit.tree.drop_nodes(["prior", "prior_predictive"]).isel(draw=slice(0, None, every))
    )


@pytest.fixture(scope="module")
def few(bundled):
    return thinned(bundled)


def with_tables(fit, **tables):
    """The same draws, as if they had come from a stock with these tables."""
    stock = fit.stock.with_tables(tables, "changed")
    groups = {name: fit.group(name) for name in fit.tree.children}
    return hb.Fit.assemble(groups, type(fit.inputs)(stock, fit.model), fit.run)


def plain_loop(fit, catch, years, *, crowded=False, ice=0.9):
    """Totals [draw, year] by the 2014 paper's equations, sharing no code with the product."""
    n = flat(fit.posterior["numbers"])[:, -1].copy()
    M, K = fit.values("M"), fit.values("K")
    rates = flat(fit.posterior["pregnancy"])[:, -1]
    first, last = fit.inputs.classes[[0, -1]]
    row = fit.stock.removals.iloc[-1]
    pups, older, w = row["killed_pups"], row["killed_older"], fit.stock.ice_survival.iloc[-1]
    totals = []
    for _ in range(years):
        room = np.maximum(1 - (n.sum(axis=1) / K) ** 2.4, 0)
        grown = n[:, 1:] * np.exp(-M / 2)[:, None]
        left = np.maximum(1 - older / np.maximum(grown.sum(axis=1), 1e-9), 0)
        grown *= (left * np.exp(-M / 2))[:, None]
        n[:, 1] = np.maximum(n[:, 0] * w - pups, 0) * np.exp(-3 * M) * room
        n[:, 2:] = grown[:, :-1]
        n[:, -1] += grown[:, -1]
        mature = 0.88 * room if crowded else rates[:, -1]
        young = (n[:, first:last] * rates[:, :-1]).sum(axis=1)
        n[:, 0] = (young + n[:, last:].sum(axis=1) * mature) / 2
        totals.append(n.sum(axis=1))
        pups, older, w = 0.8 * catch / 0.95, 0.2 * catch / 0.5, ice
    return np.transpose(totals)


def plain_tac(passes):
    catches = range(0, 10**6, 1000)
    return catches[bisect.bisect(catches, False, key=lambda catch: not passes(catch)) - 1]


def test_forty_projected_years_equal_a_plain_loop(few):
    found = flat(few.project(120_000, years=40, **FIXED).draws["population"])
    expected = plain_loop(few, 120_000, 40)
    # The product rounds the corner at which a collapsing herd cannot fill its catch.
    thriving = expected[:, -1] > 1e6
    np.testing.assert_allclose(found[thriving], expected[thriving], rtol=1e-6)
    np.testing.assert_allclose(found, expected, atol=5000)


@pytest.mark.parametrize("one", [False, True])
@pytest.mark.parametrize("after", [False, True])
def test_the_tac_equals_that_of_a_plain_loop(few, one, after):
    n_max = flat(few.posterior["population"]).max(axis=1)
    n70 = 0.7 * (n_max.mean() if one else n_max)
    expected = plain_tac(lambda c: (plain_loop(few, c, 15 + after).min(1) >= n70).mean() >= 0.8)
    keys = FIXED | {"one_reference": one, "count_after_last_catch": after}
    assert few.tac(**keys).catch == few.advise(**keys).advised == pytest.approx(expected, abs=1000)


def test_the_cautious_catch_equals_that_of_a_plain_loop(few):
    keys = FIXED | {"n_max": 6e6}
    advice = few.advise("dfo-2025", **keys)
    years = int(1.5 * advice.forecast.generation_time[0])
    assert 15 < years < 45
    expected = plain_tac(lambda c: (plain_loop(few, c, years + 1)[:, -1] >= 4.2e6).mean() >= 0.8)
    assert (advice.zone_name, advice.basis) == ("Cautious", "recovery")
    assert advice.advised == pytest.approx(expected, abs=1000)
    assert f"in {years} years (1.5 generations)" in str(advice)
    share = flat(few.posterior["population"])[:, -1] / 6e6
    assert advice.zones["Cautious"].value == pytest.approx((share < 0.7).mean(), abs=0.005)
    assert sum(each.value for each in advice.zones.values()) == pytest.approx(1, abs=0.01)


def test_the_equilibrium_is_that_of_a_plain_loop_and_is_not_k(few):
    trusting = {"least_seen": 0, "widest_interval": 10}
    advice = few.advise("dfo-2025", equilibrium=trusting)
    expected = plain_loop(few, 0, 100, crowded=True, ice=1)[:, 49:].mean(axis=1)
    level = advice.levels.set_index("level").loc["equilibrium"]
    assert advice.to_dict()["reference"] == pytest.approx(expected.mean(), rel=0.03)
    assert level["upper"] == pytest.approx(np.quantile(expected, 0.975), rel=0.04)
    assert advice.reference < 0.9 * few.values("K").mean()
    assert advice.to_dict()["n70"] == pytest.approx(0.7 * advice.reference)


@pytest.mark.parametrize(
    ("conditions", "why"),
    [
        ({"widest_interval": 10, "least_seen": 0.8}, "never been near it"),
        ({"least_seen": 0}, "more than a factor of 2"),
        ({"least_seen": 0, "widest_interval": 10, "years": [2, 10]}, "not settled"),
    ],
)
def test_a_doubtful_equilibrium_gives_way_to_n_max(few, conditions, why):
    advice = few.advise("dfo-2025", equilibrium=conditions)
    assert advice.reference == pytest.approx(flat(few.posterior["population"]).max(axis=1).mean())
    assert "falls back on N_max" in str(advice)
    assert why in str(advice)


def test_a_model_without_crowding_has_no_equilibrium(hooded):
    assert "no equilibrium" in str(thinned(hooded).advise("dfo-2025"))


def suited(name):
    """Shipped plans, less the hunts that the bundled stock already counts in its one source."""
    plans = hb.load_plans(name)
    return plans.replace(assumptions=plans.assumptions.replace(other={}))


@pytest.mark.parametrize("name", SHIPPED)
@settings(max_examples=12)
@given(st.floats(0.25, 1.1), st.floats(1e-4, 0.1), st.sampled_from([1991, 2000]))
def test_a_herd_that_stands_lower_never_gets_more(few, name, share, step, year):
    herd = few.population()["median"].iloc[-1]
    lower, higher = (
        few.advise(suited(name), n_max=herd / each, year=year).advised
        for each in (share, share + step)
    )
    assert lower <= higher


@pytest.mark.parametrize("name", SHIPPED)
def test_a_smaller_herd_never_gets_more_on_either_side_of_n70(few, name):
    """Forty herds, as independent groups of one future, against the same reference."""
    forecast = Forecast.of(few, suited(name).changed(n_max=6e6), None)
    draws = len(forecast.herd)
    scale = np.linspace(0.25, 1.3, 40) * 6e6 / np.median(forecast.herd)
    future = forecast.long_future.take(np.tile(np.arange(draws), 40))
    smaller = future.herd.replace(start=future.herd.start * np.repeat(scale, draws))
    future = type(future)(**vars(future) | {"herd": smaller})
    herds, reference = np.outer(scale, forecast.herd), np.full((40, draws), 6e6)
    aim, years = forecast.objective, forecast.recovery_years
    belief = control.Belief(future, herds, reference, control.n_min_of_draws(herds), years, 1000)
    found = control.decide(belief, aim)
    assert set(found.zone) == {0, 1, 2, 3}
    for advised in (found.if_rich, found.if_poor):
        assert (np.diff(advised) >= 0).all()
        assert advised[0] == 0 < found.if_rich[-1]


def test_groups_are_advised_as_each_would_be_alone(few):
    sizes, horizons = (3e6, 5.2e6, 6e6, 2e7), (10, 10, 25, 10)
    alone = [few.advise(n_max=n, recovery_years=y) for n, y in zip(sizes, horizons, strict=True)]
    forecast, draws = alone[0].forecast, len(alone[0].forecast.herd)
    herds = np.tile(forecast.herd, (4, 1))
    belief = control.Belief(
        forecast.long_future.take(np.tile(np.arange(draws), 4)),
        herds,
        np.outer(sizes, np.ones(draws)),
        control.n_min_of_draws(herds),
        np.array(horizons)[:, None],
        forecast.unit,
    )
    found = control.decide(belief, forecast.objective)
    assert found.if_rich.tolist() == [advice.advised for advice in alone]
    assert [control.ZONES[zone] for zone in found.zone] == [advice.zone for advice in alone]


def test_a_herd_just_above_n70_is_given_what_one_just_below_is(few):
    herd = few.population()["median"].iloc[-1]
    below, above = (few.advise(n_max=herd / share, ice_survival=0.7) for share in (0.699, 0.701))
    assert (below.zone_name, above.zone_name) == ("Cautious", "Healthy")
    assert 0 < below.advised <= above.advised == above.recovery.catch < 1.1 * below.advised


@pytest.mark.parametrize("name", SHIPPED)
@settings(max_examples=6)
@given(st.floats(0.25, 1.1), st.integers(1991, 2010))
def test_older_data_never_raise_the_advice(few, name, share, year):
    n_max = few.population()["median"].iloc[-1] / share
    advised = [few.advise(suited(name), n_max=n_max, year=y).advised for y in (1991, year, 2020)]
    assert advised == sorted(advised, reverse=True)


def test_a_data_poor_stock_gets_the_smaller_catch_and_is_shown_both(few):
    for n_max, basis in ((3e6, "PBR"), (6.2e6, "recovery")):
        advice = few.advise(n_max=n_max, year=2000)
        assert advice.basis == basis
        assert advice.advised == pytest.approx(min(advice.tac.catch, advice.pbr.landed), rel=0.01)
        assert f"and the model's catch ({advice.tac.catch:,.0f})" in str(advice)


@given(st.lists(st.tuples(st.floats(-50, 3000), st.floats(0, 5000)), min_size=1), st.floats(0.3, 3))
def test_the_search_finds_the_last_catch_that_passes(cases, power):
    limit, guess = np.transpose(cases)

    def slack(catch, groups):
        gap = limit[groups] - catch
        return np.where(gap < 0, -1 - np.abs(gap) ** power, np.minimum(np.abs(gap) ** power, 99))

    found = control.largest_catch(slack, guess, np.full(len(limit), 2000.0), 10)
    expected = [max((c for c in range(0, 2001, 10) if c <= top), default=np.nan) for top in limit]
    np.testing.assert_array_equal(found, expected)


def test_each_quiet_choice_is_sized_and_listed(few):
    advice = few.advise(ice_survival=[1, 1, 0.01])
    for row in advice.choices[1:].itertuples():
        key = row.key.split()[0]
        assert row.tac == few.tac(ice_survival=[1, 1, 0.01], **{key: True}).catch
        assert key in " ".join(advice.to_dict()["departures"])
    landed = float(advice.projections[0].draws["catch"].mean())
    assert advice.to_dict()["landed"] == pytest.approx(landed)
    assert landed < advice.advised
    assert "too few pups to fill it" in str(advice)
    assert advice.tac_one_reference == advice.choices["tac"][1]


def test_the_decision_table_has_each_scenarios_own_advice(few):
    advice = few.advise("dfo-2025")
    ends = few.advise("dfo-2025", period="all", pregnancy="model")
    assert advice.by_scenario == {
        "as assumed": advice.advised,
        "the recent regime ends": ends.advised,
    }


def test_risk_rises_with_the_catch_and_is_as_allowed_at_the_tac(few):
    advice = few.advise()
    risk = advice.risk.set_index("catch")
    assert risk["p_miss_objective"].is_monotonic_increasing
    assert risk["p_miss_objective"][advice.advised] == pytest.approx(0.19, abs=0.0101)
    assert (risk["p_below_n30"] <= risk["p_miss_objective"]).all()


def test_a_herd_that_was_never_hunted_says_that_it_has_no_age_mix(few):
    unhunted = with_tables(few, removals=few.stock.table("removals").assign(pups=0.0, older=0.0))
    assert "--pup-share" in unhunted.advise().headline
    assert "never been hunted" in str(unhunted.tac())
    assert "fallback" in " ".join(unhunted.advise().assumptions["source"])
    assert "never been hunted" not in str(unhunted.advise(pup_share=0.9)) + str(few.advise())


def counts(*years):
    return pd.DataFrame({"year": list(years), "count": 2e6, "se": 4e5})


def test_counts_are_surveys_in_the_test_of_data(few):
    stock = few.stock.with_tables({"surveys": few.stock.surveys.head(1)}, "")
    assert not data_poor.data_status(unfitted(stock), 1991)[0]
    assert data_poor.data_status(
        unfitted(stock.with_tables({"counts": counts(1985, 1989)}, "")), 1991
    )[0]


def test_a_stock_too_thin_to_estimate_gets_pbr_from_its_count(few):
    forecast = few.advise().forecast
    thin = hb.Fit(few.tree)
    tables = {"surveys": few.stock.surveys.head(0), "counts": counts(1984, 1989)}
    vars(thin).update(stock=few.stock.with_tables(tables, ""), inputs=few.inputs)
    advice = thin.advise()
    n_min = 2e6 * math.exp(NormalDist().inv_cdf(0.2) * math.sqrt(math.log(1.04)))
    assert advice.pbr.removals == pytest.approx(0.06 * n_min)
    assert (advice.basis, advice.advised) == ("PBR", pytest.approx(advice.pbr.landed, rel=0.01))
    assert "are the priors'" in advice.cautions[0]
    assert not rule.cautions(forecast)


def test_a_series_of_catches_keeps_its_years(few):
    falling = pd.Series({1993: 3e5, 1992: 2e5, 1991: 1e5})
    for plan in (
        hb.Plan.by_year(falling),
        falling,
        falling.rename(str),
        pd.Series([1e5, 2e5, 3e5]),
    ):
        assert few.project(plan, years=3).table()["planned"].tolist() == [1e5, 2e5, 3e5]
    assert "starts in 1994" in refusal(few.project, hb.Plan.by_year(pd.Series({1994: 1, 1995: 2})))
    assert "each year once" in refusal(hb.Plan.by_year, pd.Series([1, 2], [1991, 1991]))


def next_year(fit, **rows):
    """The fit's stock with a year more, like its last, and with these rows added."""
    tables = fit.stock.tables
    del tables["catch_at_age"]
    rows["removals"] = tables["removals"].tail(1).assign(year=1991, pups=8e4, older=2e4)
    for name, added in rows.items():
        tables[name] = pd.concat([tables[name], pd.DataFrame(added)])
    return tables


def fired(fit, tables):
    found = fit.triggers(hb.load_stock(tables))
    return found.table.query("fired == 'yes'").set_index("trigger")["finding"]


def test_a_survey_is_judged_by_that_years_pregnancy_samples(few):
    survey = {"year": [1991], "pups": few.pups()["mean"].iloc[-1] / 2, "se": 2e4}
    assert "new survey" in fired(few, next_year(few, surveys=survey))
    ages = few.inputs.classes
    halved = flat(few.posterior["pregnancy"])[:, -1].mean(axis=0) / 2
    samples = {"year": 1991, "age": ages, "examined": 1000, "pregnant": (1000 * halved).round()}
    found = fired(few, next_year(few, surveys=survey, pregnancy=samples))
    assert list(found.index) == ["low pregnancy"]


def test_revised_rows_of_fitted_years_call_for_a_reassessment(few):
    tables = next_year(few)
    assert fired(few, tables).empty
    tables["surveys"].loc[tables["surveys"]["year"] == 1990, "pups"] /= 2
    tables["removals"].loc[tables["removals"]["year"].between(1987, 1989), "older"] *= 2
    assert "removals in 1987 to 1989; surveys in 1990" in fired(few, tables)["revised data"]
    tables["removals"] = tables["removals"].query("year < 1991")
    assert list(fired(few, tables).index) == ["revised data"]


def test_the_fit_to_2013_is_told_of_the_2017_survey(fit_2013, shared):
    with pytest.warns(hb.DataWarning):
        found = thinned(fit_2013).triggers("nw-atlantic-2019", "dfo-2014")
    assert found.table.set_index("trigger")["fired"]["new survey"] == "yes"
