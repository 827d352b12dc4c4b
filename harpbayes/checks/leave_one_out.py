"""Leave-one-out cross-validation of each row of the data.

An observation that pins down its own year's effect moves the posterior too far for importance
sampling, and its Pareto k is high. No importance-sampled number is shown for such a row. It is
either refitted, as such a survey always is, or judged by the mixed predictive check of Marshall
and Spiegelhalter (2003), which integrates that year's effect out.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.base.studies import Study
from harpbayes.checks import jobs, left_out, observations
from harpbayes.checks.check import FAIL_P, WARN_P, Check, listed, need, verdict
from harpbayes.model.inputs import Inputs
from harpbayes.posterior.draws import PlainDraws
from harpbayes.posterior.herds import changed_pregnancy, draws_last
from harpbayes.posterior.observed import Observed, predicted
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import plotting

_MIXED_DRAWS = 400
# Counts make a tail probability cautious, so data from the model pass this more often than it says.
_OUTLIER = 0.02
# Enough for a weighted mean of a distribution function.
_CDF_DRAWS = 1000
_NODES = np.linspace(-7, 7, 57)


def _mixed(fit: Posterior, each: Observed, rows: pd.DataFrame) -> Iterator[tuple[float, float]]:
    """Each sample's chances of being below and at most what it was, its year's effect unknown.

    Each draw is weighted down by how well it explains the sample, or an outlier would excuse
    itself by widening sigma. Those weights are mild, since the year's effect is integrated out.
    """
    count = len(fit.values("population"))
    some = PlainDraws.of(fit, np.arange(0, count, max(1, count // _MIXED_DRAWS)))
    for row in rows["row"]:
        sample = each.rows.iloc[[row] * len(_NODES)]
        t = sample["year"].iloc[0] - fit.years[0]
        change = np.outer(_NODES, some.values("sigma")) - some.values("epsilon")[:, t]
        # Each value that the effect might have stands as a year of its own.
        course = {"pregnancy": changed_pregnancy(some, draws_last(some, "pregnancy")[[t]], change)}
        family = predicted(some, each.observation, sample.assign(year=range(len(_NODES))), course)
        below, at_most = (
            np.average(cdf, 0, np.exp(-(_NODES**2) / 2)) for cdf in family.tails(each.values[row])
        )
        weights = 1 / np.maximum(at_most - below, 1e-300)
        # Truncated importance sampling (Ionides 2008), so that no one draw decides.
        weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
        yield np.average(below, weights=weights), np.average(at_most, weights=weights)


@functools.lru_cache(maxsize=1)
def _pointwise(fit: Posterior) -> pd.DataFrame:
    from scipy.special import logsumexp

    need(fit, "log_likelihood")
    rows, log_likelihood = observations.table(fit), observations.stacked(fit, "log_likelihood")
    log_weights, k = left_out.smoothed_weights(fit, log_likelihood)
    rows["pareto_k"], good = k, k <= left_out.good_k(len(log_likelihood))
    rows["method"] = np.where(good, "PSIS", "none")
    rows["elpd"] = np.where(good, logsumexp(log_weights + log_likelihood.T, axis=1), np.nan)
    # The draws at evenly spaced steps of each observation's summed weight.
    count = min(_CDF_DRAWS, len(log_likelihood))
    steps, summed = (np.arange(count) + 0.5) / count, np.exp(log_weights).cumsum(axis=1)
    taken = np.array([np.searchsorted(each, steps * each[-1]) for each in summed])
    cdfs = observations.tails(
        fit, lambda family, at: family[np.arange(len(taken[at]))[:, None], taken[at]]
    )
    rows["below"], rows["at_most"] = (np.where(good, cdf, np.nan) for cdf in cdfs)
    for source, high in rows[~good].groupby("source"):
        if (each := observations.pointwise(fit)[source]).observation.is_fecundity:
            rows.loc[high.index, ["below", "at_most"]] = list(_mixed(fit, each, high))
            rows.loc[high.index, "method"] = "mixed"
    surveys = left_out.predicted(fit).set_axis(rows.index[rows["is_survey"]])
    for row in surveys.query("method == 'quick refit'").itertuples():
        rows.loc[row.Index, ["method", "elpd"]] = row.method, row.log_score
        rows.loc[row.Index, ["below", "at_most"]] = row.percentile / 100
    return rows


def _left_out(stock: dict, model: dict, options: dict, source: int, row: int) -> dict[str, Any]:
    """One observation's predictive density and tails from a fit without it."""
    from scipy.special import logsumexp

    whole = Inputs(*jobs.restore(stock, model))
    observation = [each for each in whole.observed if each.pointwise][source]
    one = whole.observed[observation].iloc[[row]]
    rest = {observation.table: observation.without(whole, one)}
    fit = jobs.fit(whole.stock.with_tables(rest, "without that row"), whole.spec, options)
    family, seen = predicted(fit, observation, one), observation.observed(one)[:, None]
    below, at_most = (float(cdf.mean()) for cdf in family.tails(seen))
    elpd = float(logsumexp(logs := family.logp(seen)) - np.log(logs.size))
    score = {"method": "refit", "elpd": elpd, "below": below, "at_most": at_most}
    return score if fit.converged else {}


def pointwise(fit: Posterior, study: Study | None) -> pd.DataFrame:
    rows = _pointwise(fit).copy()
    # A whole new fit needs the row's year, and another row of its kind.
    possible = (rows["year"] <= fit.stock.years[-1]) & rows["source"].duplicated(keep=False)
    high = rows[(rows["method"] != "PSIS") & possible]
    if study is not None and len(high):
        job = jobs.describe(fit)
        tasks = [job | place for place in high[["source", "row"]].to_dict("records")]
        for row, score in zip(
            high.index, study.map("Leave-one-out", _left_out, tasks), strict=True
        ):
            for column, value in score.items():
                rows.loc[row, column] = value
    return rows.assign(tail=observations.tail(rows["below"], rows["at_most"]))


def loo(fit: Posterior, study: Study | None = None) -> Check:
    """Find influential and outlying observations.

    Parameters
    ----------
    fit : Fit
    study : Study, optional
        With one, each observation that has a high Pareto k is left out of a whole new fit.

    Returns
    -------
    Check
    """
    rows, limit = pointwise(fit, study), left_out.good_k(len(fit.values("pups")))
    high = rows[rows["pareto_k"] > limit].sort_values("pareto_k", ascending=False)
    unscored = int(rows["elpd"].isna().sum())
    # Among this many observations, a tail so small should turn up in one data set of twenty.
    # Surveys have a check of their own, so here only an extreme one counts, and comes last.
    odds = rows["tail"] * len(rows)
    outliers = rows[odds < np.where(rows["is_survey"], FAIL_P, WARN_P)]
    outliers = outliers.sort_values(["is_survey", "tail"])
    numbers: dict[str, Any] = {
        "elpd": None if unscored else float(rows["elpd"].sum()),
        "elpd_se": None
        if unscored
        else float(np.nan_to_num(rows["elpd"].std()) * np.sqrt(len(rows))),
        "high_k": list(high["observation"]),
        "outliers": list(outliers["observation"]),
    }
    said = []
    if len(outliers):
        named = (f"{row.observation} (tail {row.tail:.1g})" for row in outliers.itertuples())
        said.append(f"The other data cannot explain {listed(named)}: check against the source.")
    said.append(
        f"Of {len(rows)} observations, {len(high)} {'is' if len(high) == 1 else 'are'} influential "
        f"(Pareto k over {limit:.2g})"
        + (f", most of all {listed(high['observation'].head(3))}." if len(high) else ".")
    )
    if unscored:
        said.append(
            "That is usual where a year has its own effect, but no total score can be given; "
            + (
                "some refits did not converge."
                if study
                else "the loo study (--check loo) refits them."
            )
        )
    else:
        how = ", with those refitted" if len(high) else ""
        said.append(f"The elpd is {numbers['elpd']:.1f} (SE {numbers['elpd_se']:.1f}){how}.")

    def draw(figure: Any) -> Any:
        figure, (top, bottom) = plotting.panels(2, 1, figure)
        shown = rows.assign(tail=rows["tail"].clip(lower=1e-9), k=rows["pareto_k"].clip(upper=3))
        for index, (name, part) in enumerate(shown.groupby("data")):
            style = {"marker": "osD^v"[index % 5], "color": plotting.colour(index)}
            top.scatter(
                part["year"], part["k"], 14, label=plotting.label(name.capitalize()), **style
            )
            bottom.scatter(part["year"], part["tail"], 14, **style)
        top.axhline(limit, color=plotting.RED, ls="--")
        bottom.axhline(0.05 / len(rows), color=plotting.RED, ls="--")
        for row in shown.dropna(subset=["year", "tail"]).nsmallest(2, "tail").itertuples():
            bottom.annotate(
                plotting.label(row.observation),
                (row.year, row.tail),
                (-6, 0),
                textcoords="offset points",
                ha="right",
                fontsize="small",
            )
        top.set_ylabel("Pareto k")
        bottom.set(ylabel="Tail probability", yscale="log")
        plotting.by_year(top)
        plotting.by_year(bottom)
        plotting.legend(top)
        return figure

    columns = ["observation", "observed", "size", "pareto_k", "method", "elpd", "tail"]
    return Check(
        "loo",
        verdict(
            fail=(odds < _OUTLIER).any(), warn=len(outliers) or (study is not None and unscored)
        ),
        " ".join(said),
        rows.sort_values("tail", ignore_index=True)[columns],
        "Each observation's influence (above), and how surprising it is given the rest (below).",
        draw,
        numbers,
    )


def loo_pit(fit: Posterior, study: Study | None = None) -> Check:
    """Test whether left-out observations fall evenly through their predictions.

    Parameters
    ----------
    fit : Fit
    study : Study, optional
        As for `loo`.

    Returns
    -------
    Check
    """
    from scipy import stats

    every = pointwise(fit, study)
    rows = every.dropna(subset="below")
    within = np.random.default_rng(fit.seed).random(len(rows))
    rows["pit"] = rows["below"] + within * (rows["at_most"] - rows["below"])
    kinds = rows.groupby("data")["pit"]
    table = pd.DataFrame(
        [
            (kind, len(pit), (abs(pit - 0.5) < 0.475).mean(), stats.kstest(pit, "uniform").pvalue)
            for kind, pit in kinds
        ],
        columns=["data", "observations", "inside_95", "uniform_p"],
    )
    p = float(table["uniform_p"].min()) * len(table)
    outcome = verdict(fail=p < FAIL_P, warn=not p >= WARN_P)
    sentence = "Left-out observations fall evenly through their predictions"
    if outcome != "pass":
        uneven = listed(table["data"][table["uniform_p"] * len(table) < 0.05]) or "observations"
        sentence = (
            f"Left-out {uneven} do not fall evenly through their predictions. Check their stated "
            "errors or sample sizes"
        )
    sentence += f" (p {min(p, 1):.2g})."
    if table.empty:
        sentence = "Nothing could be tested, as every observation is too influential to leave out."
    if mixed := int((rows["method"] == "mixed").sum()):
        sentence += (
            f" For {mixed} with a high Pareto k, the year's effect was integrated out instead."
        )

    if unscored := len(every) - len(rows):
        sentence += (
            f" The {unscored} with a high Pareto k need the loo study (--check loo) to refit them."
        )

    def draw(figure: Any) -> Any:
        figure, grid = plotting.panels(max(len(table), 1), figure=figure)
        for ax, (kind, pit) in zip(grid, kinds, strict=False):
            edge, x = stats.kstwo.ppf(0.95, len(pit)), np.linspace(0, 1, 201)
            ax.axhspan(-edge, edge, color=plotting.SKY, alpha=0.2, lw=0)
            ax.plot(
                x, np.searchsorted(np.sort(pit), x, "right") / len(pit) - x, color=plotting.BLUE
            )
            ax.set(title=str(kind).capitalize(), xlabel="LOO-PIT", ylabel="ECDF less uniform")
        return figure

    caption = "How far the LOO-PIT values are from uniform. A line inside the 95% band passes."
    return Check("loo_pit", outcome, sentence, table, caption, draw)
