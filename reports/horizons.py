"""Do the 2025 strategy's horizons keep the herd safe, and what if the manager's model is wrong?

Give it the folder that `harpbayes assess nw-atlantic --seed 1` wrote. It writes horizons.html,
wrong-model.html and their tables beside itself. The figures in the findings are the run's own, but
read the words again if the fits have changed.
"""

import sys
from pathlib import Path

import harpbayes as hb
from harpbayes.evaluation.results.wording import with_error

HERE = Path(__file__).parent
CROWDED, DFO, STATE_SPACE = "density-dependent", "dfo-2023", "state-space"
PERFECT, REFIT = "dfo-2025, perfect knowledge", "refit of density-dependent"


def reader(found):
    """A function that gives one measure as text, with its Monte Carlo error."""
    rows = found.table(by_truth=True).set_index(["truth", "strategy", "trial"])

    def read(truth, strategy, measure="p_below_n70", trial="base"):
        value, error = rows.loc[(truth, strategy, trial), [measure, f"{measure}_mcse"]]
        return with_error(value, error, percent=measure.startswith(("p_", "bias", "wrong")))

    return read


def of_horizons(found):
    read = reader(found)

    def depleted(strategy, measure="p_below_n70"):
        return read(CROWDED, strategy, measure, "die-off")

    return [
        "The horizon of 15 years keeps a healthy herd safe, if the manager has the right model. "
        "The horizon of 1.5 generations does not rebuild a depleted herd on time, because each "
        "assessment starts it again. Neither helps if the model is wrong.",
        f"Fifteen years. Only under {CROWDED} is the herd now healthy. There the rule lands "
        f"{read(CROWDED, 'dfo-2025', 'mean_catch')} a year, and after 30 years "
        f"{read(CROWDED, 'dfo-2025')} of the herds are below N70. In those 30 years "
        f"{read(CROWDED, 'dfo-2025', 'p_ever_below_n70')} dip below it, mostly for a year or two, "
        "where the rule allows 20% in 15. "
        f"A horizon of 5 years leaves {read(CROWDED, '5 years')} below, and one of 30 leaves "
        f"{read(CROWDED, '30 years')} for {read(CROWDED, '30 years', 'mean_catch')} a year. The "
        "safety comes from reassessing: if the first TAC is held for all 30 years, the risk is "
        f"{read(CROWDED, 'first TAC held')}.",
        "One and a half generations, which is 27 to 29 years. A die-off of 45% puts those same "
        "herds in the Cautious Zone. If the first TAC is held, the rule keeps its word: "
        f"{depleted('first TAC held')} are still below N70 in year 30. But a manager who "
        "reassesses is given the whole horizon anew each time, and raises the TAC as the herd "
        f"grows. Then {depleted('dfo-2025')} are still below it, and {depleted(PERFECT)} with "
        f"perfect knowledge. One generation gives {depleted('1 generation')}, for "
        f"{depleted('1 generation', 'mean_catch')} a year in place of "
        f"{depleted('dfo-2025', 'mean_catch')}. PBR gives {depleted('pbr')}. The summary of DFO's "
        "strategy does not say whether the date of recovery is fixed. It needs to be.",
        "Under the other two models no horizon matters, as long as the years to come are like the "
        "last 20. The rule closes the hunt in nearly every year, and even with no Canadian catch "
        f"{read(DFO, 'no-catch')} of the {DFO} herds end below N70, and "
        f"{read(STATE_SPACE, 'no-catch', 'p_below_n30')} of the {STATE_SPACE} herds below N30, as "
        "the other hunts go on at their recent catches. So read the results by true model: the "
        "pooled ones give each model a third, and describe none of them.",
        "No strategy here refits a model. wrong-model.html shows what a wrong one does. The 80% "
        "probability, and the size of the die-off, are our choices and not DFO's.",
    ]


def of_wrong_model(found):
    read, right = reader(found), "right model, estimate"
    return [
        f"The model matters more than the horizon. If {DFO} is true and the manager refits "
        f"{CROWDED}, {read(DFO, REFIT, 'p_below_n30')} of the herds end in the Critical Zone. With "
        f"the right model, {read(DFO, right, 'p_below_n30')} do.",
        f"That manager's totals are {read(DFO, REFIT, 'bias')} too high, and "
        f"{read(DFO, REFIT, 'wrong_zone')} of the assessments put the herd in the wrong zone. The "
        f"hunt lands {read(DFO, REFIT, 'mean_catch')} a year from a herd for which the right model "
        "would close it. The surveys do bring the TAC down, but too late: that model has no term "
        "for a lasting change in the pups' survival. All the refits that failed were of these "
        "herds, and each left the last TAC standing.",
        f"If {CROWDED} is true, the same manager does well: a bias of "
        f"{read(CROWDED, REFIT, 'bias')}, a catch of {read(CROWDED, REFIT, 'mean_catch')} a year, "
        f"and {read(CROWDED, REFIT)} of the herds below N70 at the end. But that model fails to "
        "predict the real surveys.",
        f"There are only 30 herds from each model, so small risks are not resolved. {STATE_SPACE} "
        "is left out as a truth, as its herds die out under any manager. The opposite mistake, "
        f"refitting {DFO} when {CROWDED} is true, was not run.",
    ]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    members = hb.load_fit(folder / "fit.nc").members
    study = hb.checks.Study(folder=folder / "studies" / "horizons")
    for name, truths, replicates, findings in (
        ("horizons", (DFO, STATE_SPACE, CROWDED), 600, of_horizons),
        ("wrong-model", (DFO, CROWDED), 60, of_wrong_model),
    ):
        fits = {truth: members[truth] for truth in truths}
        found = hb.evaluate(fits, HERE / f"{name}.toml", replicates=replicates, seed=1, study=study)
        found.report(HERE / f"{name}.html", findings=findings(found))
        found.table(by_truth=True).round(4).to_csv(HERE / f"{name}.csv", index=False)
