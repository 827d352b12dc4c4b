"""Every key of a plans or strategies file changes a result, and is refused where it cannot.

The keys come from the classes themselves, so a new one fails here until it has an example.
"""

import tomllib
from functools import cache

import pandas as pd
import pytest
from conftest import ROOT, refusal

import harpbayes as hb
from harpbayes.checks import Study
from harpbayes.evaluation import Strategies
from harpbayes.plans.assumptions import Hunt
from harpbayes.plans.objective import Equilibrium, Thresholds

HERE = Study(workers=0, progress=False)
FITS = ROOT / "tests" / "released" / "23c651f" / "fits"
pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


@cache
def stored(name="state-space"):
    return hb.load_fit(FITS / f"{name}.nc")


def keys_of(kind, *but):
    return [key for key in kind.model_fields if key not in but]


# Plans


def projected(plans):
    projection = stored().project(1e6, plans, years=4)
    return projection.table()["mean"].tolist(), projection.assumptions["source"].tolist()


ASSUMPTIONS = {
    "source": "a paper",
    "recent_years": 3,
    "period": "all",
    "pregnancy": "model",
    "yearly_effects": "model",
    "ice_survival": [0.5],
    "ice_anomaly_shift": -1.0,
    "climate_shift": 1.0,
    "pup_autocorrelation": 0.9,
    "mortality": "independent",
    "pup_share": 0.5,
    "reported_pups": 0.5,
    "reported_older": 0.9,
    "implementation_error": 1.5,
    "make_up_with_older": True,
    "other": {"subsistence": {"catch": 0}},
}
HUNT = {"catch": 5, "pup_share": 0.9, "reported_pups": 0.1, "reported_older": 0.1}


@pytest.mark.parametrize("key", keys_of(hb.Assumptions))
def test_each_assumption_changes_a_projection(key):
    # Only a catch that outruns the pups leaves any to make up.
    usual = {"period": "recent", "implementation_error": 4 if key == "make_up_with_older" else 1}
    assert projected(hb.Assumptions(**usual | {key: ASSUMPTIONS[key]})) != projected(
        hb.Assumptions(**usual)
    )


@pytest.mark.parametrize("key", keys_of(Hunt))
def test_each_key_of_another_hunt_changes_a_projection(key):
    other = hb.Assumptions(other={"subsistence": {key: HUNT[key]}})
    assert projected(other)[0] != projected(hb.Assumptions())[0]


OBJECTIVE = {
    "years": 3,
    "probability": 0.5,
    "reading": "yearly",
    "reference": "equilibrium",
    "n_max": 8e6,
    "one_reference": True,
    "count_after_last_catch": True,
    "recovery_years": 30,
    "recovery_generations": 3.0,
    "r_max": 0.02,
    "recovery_factor": 0.2,
    "transfer_limit": 0.05,
}


def advised(**objective):
    plans = hb.Plans(objective=objective, assumptions={"ice_survival": [0.2, 1]})
    fit = stored("density-dependent")
    advice, schedule = fit.advise(plans), fit.check_schedule([110, 90], plans, annual=100)
    risks = advice.decision_table["p_recovery"].tolist(), advice.risk.to_csv()
    return advice.advised, advice.tac.probability, risks, advice.pbr.removals, schedule.allowed


@pytest.mark.parametrize("key", keys_of(hb.Objective))
def test_each_key_of_the_objective_changes_the_advice(key):
    assert advised(**{key: OBJECTIVE[key]}) != advised()


EQUILIBRIUM = {
    "years": (40, 80),
    "period": "all",
    "recent_years": 12,
    "pregnancy": "period",
    "yearly_effects": "period",
    "widest_interval": 1.01,
    "least_seen": 1.0,
    "most_drift": 0.0,
}


@pytest.mark.parametrize("key", keys_of(Equilibrium))
def test_each_condition_of_the_equilibrium_changes_it_or_is_refused(key):
    fit, change = stored(), {"equilibrium": {key: EQUILIBRIUM[key]}}
    assert not fit.reference_levels("dfo-2025", **change).equals(fit.reference_levels("dfo-2025"))
    said = f'equilibrium.{key} is for reference = "equilibrium"'
    assert said in refusal(fit.tac, "recent", **change)
    assert said in refusal(fit.tac, "dfo-2025", n_max=8e6, **change)


THRESHOLDS = {
    "low_pregnancy_years": 20,
    "tail": 0.0,
    "catch_change": 50.0,
    "poor_ice_years": 9,
    "poor_ice_survival": 0.1,
    "poor_ice_anomaly": -3.0,
    "unusual_ice_survival": 0.1,
    "unusual_deaths": 0.9,
    "pup_share_drop": 0.9,
}


@pytest.mark.parametrize("key", keys_of(Thresholds))
def test_each_threshold_changes_whether_a_trigger_fires(key):
    fit, years = stored("density-dependent"), [2020, 2021, 2022, 2023]
    rows = {
        "removals": [(y, s, 0.0, 90_000.0) for y in years for s in fit.stock.sources],
        "pregnancy": [(year, 8, 200, 20) for year in years],
        "surveys": [(2023, 2e5, 1e4)],
    }
    if key == "poor_ice_anomaly":
        rows["ice_anomalies"] = [(y, area, -1.0) for y in years for area in ("north", "south")]
    tables = fit.stock.tables
    for name, new in rows.items():
        added = pd.DataFrame(new, columns=tables[name].columns[: len(new[0])])
        tables[name] = pd.concat([tables[name], added], ignore_index=True)
    if key != "poor_ice_anomaly":
        tables["ice"] = pd.DataFrame({"year": years, "survival": 0.3})
    newer, deaths = fit.stock.with_tables(tables, "newer"), 1e6 if key == "unusual_deaths" else None
    usual = {"unusual_ice_survival": 0.1} if deaths else {}
    if key == "low_pregnancy_years":
        usual = {"tail": 0.0}

    def fired(thresholds):
        plans = hb.Plans(triggers=thresholds)
        return fit.triggers(newer, plans, unusual_deaths=deaths).table["fired"].tolist()

    assert fired(usual | {key: THRESHOLDS[key]}) != fired(usual)


PLANS = {
    "name": "mine",
    "description": "Mine.",
    "written_for": 1999,
    "catch_options": True,
    "plans": [{"catch": 7}],
    "scenarios": {"icy": {"ice_survival": 0.5}},
}
PLAN = {"catch": 7, "name": "mine", "pup_share": 0.1}


@pytest.mark.parametrize(
    "key", keys_of(hb.Plans, "format", "assumptions", "objective", "equilibrium", "triggers")
)
def test_each_other_key_of_the_plans_changes_what_is_said(key):
    def said(plans):
        advice = stored("ices").advise(plans)
        return str(plans), str(advice), advice.decision_table.to_csv()

    assert said(hb.Plans(**{key: PLANS[key]})) != said(hb.Plans())


@pytest.mark.parametrize("key", keys_of(hb.Plan))
def test_each_key_of_a_plan_changes_its_projection(key):
    plan, project = hb.Plan(catch=500), stored("ices").project
    if key == "first_year":
        assert "starts in 1999" in refusal(project, plan.replace(first_year=1999))
    else:
        assert project(plan.replace(**{key: PLAN[key]})).summary() != project(plan).summary()


IDLE_PLANS = {
    "assumptions.yearly_effects": '[assumptions]\nyearly_effects = "model"',
    "scenarios.a.yearly_effects": '[scenarios.a]\nyearly_effects = "model"',
    "objective.recovery_years": "[objective]\nrecovery_years = 5\nrecovery_generations = 2",
    "equilibrium.least_seen": "[equilibrium]\nleast_seen = 0.9",
    "equilibrium.recent_years": (
        '[objective]\nreference = "equilibrium"\n[equilibrium]\nperiod = "all"\nrecent_years = 5'
    ),
}


@pytest.mark.parametrize("key", IDLE_PLANS)
def test_an_idle_key_is_refused_in_a_plans_file_and_warned_of_in_python(key, tmp_path):
    (tmp_path / "mine.toml").write_text(IDLE_PLANS[key])
    assert f"mine.toml: {key} is for" in refusal(hb.load_plans, tmp_path / "mine.toml")
    with pytest.warns(hb.DataWarning, match=f"{key} is for"):
        stored("ices").pbr(hb.Plans(**tomllib.loads(IDLE_PLANS[key])))


def test_a_key_that_only_a_scenario_uses_is_not_idle():
    plans = hb.Plans(assumptions={"yearly_effects": "model"}, scenarios={"a": {"period": "all"}})
    assert not plans.idle_keys


def test_a_fixed_reference_replaces_the_shipped_equilibrium_with_a_warning():
    with pytest.warns(hb.DataWarning, match="reference is for an objective without n_max") as given:
        assert stored("ices").advise("dfo-2025", n_max=2e4).reference == 2e4
    assert len(given) == 1


@pytest.mark.parametrize("key", ["ice_anomaly_shift", "climate_shift", "pup_autocorrelation"])
def test_an_assumption_that_the_model_has_no_part_for_is_refused(key):
    assert key in refusal(stored("ices").tac, **{key: ASSUMPTIONS[key]})


def test_an_assumption_that_this_fit_cannot_feel_gets_a_caution():
    said = 'yearly_effects = "model" has no effect on this fit'
    assert said in str(stored("cadigan-shelton").advise(yearly_effects="model"))
    assert said not in str(stored("state-space").advise(yearly_effects="model"))


# Strategies


def of_the_reference(assessed):
    return 0.02 * assessed.population**2 / assessed.reference


KINDS = {
    "none": {"rule": "none"},
    "constant": {"rule": "constant"},
    **{
        f"{name}, {assessment}": {"rule": rule, "assessment": assessment}
        for name, rule in {"pbr": "pbr", "plans": "recent", "function": of_the_reference}.items()
        for assessment in ("perfect", "estimate")
    },
}
STRATEGY = {
    "catch": 1000,
    "multiplier": 0.5,
    "own_assumptions": True,
    "assessment": "perfect",
    "model": "exponential",
    "survey_interval": 2,
    "survey_cv": 0.4,
    "pregnancy_samples": 0,
    "age_samples": 10,
    "max_change": 0.01,
    "on_failure": "close",
    "draws": 49,
}
STRATEGY_KEYS = [
    *keys_of(hb.Strategy, "name", "rule", "objective"),
    *(f"objective.{key}" for key in keys_of(hb.Objective)),
]


def strategy_with(key, **kind):
    section, _, name = key.rpartition(".")
    if section:
        return hb.Strategy(
            name=key, **kind | {section: kind.get(section, {}) | {name: OBJECTIVE[name]}}
        )
    return hb.Strategy(name=key, **kind | {key: STRATEGY[key]})


@pytest.mark.parametrize("kind", KINDS)
def test_each_key_of_a_strategy_changes_its_tacs_or_is_refused(kind):
    usual = KINDS[kind] | ({"survey_interval": 7} if "assessment" in KINDS[kind] else {})
    if kind.startswith("plans"):
        usual["objective"] = {"r_max": 0.03}  # so that PBR binds in a data-poor year
    accepted = [hb.Strategy(name="usual", **usual)]
    for key in STRATEGY_KEYS:
        if key in KINDS[kind]:
            continue
        try:
            accepted.append(strategy_with(key, **usual))
        except hb.InputError as error:
            assert f"{key} is for" in str(error)
    # Another hunt that varies, poor ice, and surveys so rare that the stock turns data poor.
    plans = hb.load_plans().changed(
        other={"subsistence": {"catch": [0, 1e5]}}, ice_survival=[0.2, 1]
    )
    size = {"replicates": 3, "years": 16, "plans": plans, "study": HERE}
    tac = hb.evaluate(stored("density-dependent"), accepted, **size).draws["tac"].values[0]
    same = [each.name for each, own in zip(accepted, tac, strict=True) if (own == tac[0]).all()]
    assert ", ".join(same) == "usual"


@pytest.mark.parametrize("rule", ["pbr", "recent", of_the_reference])
def test_a_refit_takes_its_own_keys_and_refuses_what_its_rule_does_not_use(rule):
    """test_refits.py shows what these keys do to a refit."""
    refit = {"rule": rule, "assessment": "refit"}
    for key in ("model", "age_samples", "on_failure", "pregnancy_samples", "survey_cv"):
        assert getattr(strategy_with(key, **refit), key) == STRATEGY[key]
    assert "transfer_limit is for" in refusal(strategy_with, "objective.transfer_limit", **refit)
    aged = strategy_with("age_samples", **refit)
    assert "age_samples has no effect" in refusal(hb.evaluate, stored(), aged, study=HERE)


TRIAL = {
    "from_year": {"from_year": 3, "kill": 2},
    "kill": {"kill": 2},
    "catch_cv": {"catch_cv": 0.3},
    "survey_bias": {"survey_bias": 2},
    "pup_survival": {"pup_survival": 0.7},
    "K": {"K": 0.5},
    "poor_ice_chance": {"poor_ice_chance": 1},
    "poor_ice_survival": {"poor_ice_chance": 1, "poor_ice_survival": 0.1},
    "die_off": {"die_off": 0.2},
}


@pytest.mark.parametrize("model", ["state-space", "dfo-2023"])
def test_each_key_of_a_trial_changes_the_herd_in_its_own_way(model):
    trials = [hb.Trial(name=key, **TRIAL[key]) for key in keys_of(hb.Trial, "name")]
    size = {"replicates": 2, "years": 6, "study": HERE}
    found = hb.evaluate(stored(model), hb.Strategy(name="a", rule="pbr"), trials=trials, **size)
    assert len(set(found.draws["population"].values[:, 0, -1, 0])) == 1 + len(trials)
    assert "changed nothing" not in str(found)


@pytest.mark.parametrize(
    ("strategy", "trial", "key"),
    [
        ({"rule": "pbr"}, {"from_year": 3}, "from_year"),
        ({"rule": "pbr"}, {"poor_ice_survival": 0.1}, "poor_ice_survival"),
        ({"rule": "pbr"}, {"poor_ice_chance": 0.5, "poor_ice_survival": 1}, "poor_ice_chance"),
        ({"rule": "pbr", "assessment": "perfect"}, {"survey_bias": 2}, "survey_bias"),
        ({"rule": "constant"}, {"survey_bias": 2}, "survey_bias"),
        ({"rule": "none"}, {"catch_cv": 0.3}, "catch_cv"),
    ],
)
def test_a_trial_that_cannot_matter_is_refused(strategy, trial, key):
    keys = {"strategies": [{"name": "a", **strategy}], "trials": [{"name": "b", **trial}]}
    assert f"{key} has no effect" in refusal(Strategies, **keys)


def test_what_proves_idle_only_in_the_run_is_warned_of():
    strategy = hb.Strategy(name="a", rule="recent", pregnancy_samples=500)
    late = hb.Trial(name="late", survey_bias=2, from_year=4)
    found = hb.evaluate(stored(), strategy, trials=[late], replicates=2, years=5, study=HERE)
    warnings = " ".join(found.summary()["warnings"])
    assert "Trial 'late' changed nothing" in warnings
    assert "a: pregnancy_samples changed nothing" in warnings


@pytest.mark.parametrize(
    ("case", "keys"),
    [
        ("idle-objective", ["objective.probability", "objective.recovery_factor"]),
        ("idle-ice-trial", ["objective.probability", "objective.years", "poor_ice_survival"]),
    ],
)
def test_every_idle_key_of_a_file_is_named_at_once(case, keys):
    said = refusal(hb.load_strategies, ROOT / "tests" / "cases" / case / "rules.toml")
    assert said.startswith(f"{len(keys)} problems") and all(key in said for key in keys)


TUNE = {
    "strategy": "b",
    "setting": "recovery_factor",
    "between": (0.5, 0.6),
    "measure": "p_ever_below_n30",
    "risk": 0.9,
    "survey_intervals": (2,),
    "trial": "hidden",
}


@cache
def tuned(**change):
    strategies = [
        hb.Strategy(name=n, rule="pbr", survey_cv=cv) for n, cv in (("a", 0.1), ("b", 0.5))
    ]
    strategies = [each.replace(objective={"r_max": 0.6}) for each in strategies]
    tune = hb.Tune(**{"strategy": "a", "between": (0.1, 1), "survey_intervals": (4,)} | change)
    size = {"replicates": 10, "years": 6, "trials": [hb.Trial(name="hidden", kill=2)]}
    return hb.evaluate(stored("ices"), strategies, tune=tune, study=HERE, **size).tuning


@pytest.mark.parametrize("key", keys_of(hb.Tune))
def test_each_key_of_the_search_changes_what_it_finds(key):
    assert not tuned(**{key: TUNE[key]}).equals(tuned())


def test_the_other_keys_of_a_strategies_file_are_its_words_and_its_lists():
    lists = {"format", "strategies", "trials", "tune"}
    words = {key: f"my {key}" for key in keys_of(Strategies, *lists)}
    said = str(Strategies(strategies=[{"name": "a", "rule": "none"}], **words))
    assert all(text in said for text in words.values())


@pytest.mark.parametrize("kind", ["plans", "strategies"])
def test_a_shipped_file_with_all_its_defaults_spelled_out_has_no_idle_key(kind):
    load = {"plans": hb.load_plans, "strategies": hb.load_strategies}[kind]
    for path in [*ROOT.glob(f"data/{kind}/*.toml"), *ROOT.glob(f"tests/released/**/{kind}/*.toml")]:
        read = load(path)
        again = type(read)(**read.to_dict())
        assert again.to_dict() == read.to_dict() and not getattr(again, "idle_keys", {})
