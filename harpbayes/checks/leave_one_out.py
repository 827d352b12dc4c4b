"""Leave-one-out cross-validation of the surveys and pregnancy samples.

An observation that pins down its own year's effect moves the posterior too far for importance
sampling, and its Pareto k is high. No importance-sampled number is shown for such a row. It is
either refitted, which is exact, or judged by the mixed predictive check of Marshall and
Spiegelhalter (2003), which integrates that year's effect out.
"""

import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.checks import jobs, observations
from harpbayes.checks.check import Check, listed, need, verdict
from harpbayes.checks.observations import SURVEY
from harpbayes.inference.posterior import Posterior, flat
from harpbayes.inference.studies import Study
from harpbayes.presentation import plotting

GOOD_K = 0.7
_MIXED_DRAWS = 400
_NODES = np.linspace(-7, 7, 57)


def _mixed(fit: Posterior, row: Any, rates: np.ndarray) -> tuple[float, float]:
    """A sample's chances of being below and at most what it was, with its year's effect unknown.

    Each draw is weighted down by how well it explains the sample, or an outlier would excuse
    itself by widening sigma. Those weights are mild, since the year's effect is integrated out.
    """
    from scipy.special import expit, logit

    some = slice(None, None, max(1, len(rates) // _MIXED_DRAWS))
    change = np.outer(_NODES, fit.values("sigma")[some])
    change -= flat(fit.posterior["epsilon"].sel(year=row.year))[some]
    loading = 1.0 if row.series.endswith("+") else fit.values("lambda")[some]
    fresh = expit(logit(rates[some]) + loading * change)
    cdfs = observations.cdfs(pd.DataFrame([row]), fresh.reshape(-1, 1))
    below, at_most = (np.average(c.reshape(fresh.shape), 0, np.exp(-(_NODES**2) / 2)) for c in cdfs)
    weights = 1 / np.maximum(at_most - below, 1e-300)
    # Truncated importance sampling (Ionides 2008), so that no one draw decides.
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
    return np.average(below, weights=weights), np.average(at_most, weights=weights)


@functools.lru_cache(maxsize=1)
def _pointwise(fit: Posterior) -> pd.DataFrame:
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    need(fit, "log_likelihood")
    rows, log_likelihood = observations.table(fit), observations.stacked(fit, "log_likelihood")
    with warnings.catch_warnings(action="ignore"):
        log_weights, k = array_stats.psislw(np.ascontiguousarray(log_likelihood.T))
    rows["pareto_k"], good = k, k <= GOOD_K
    rows["method"] = np.where(good, "PSIS", "none")
    rows["elpd"] = np.where(good, logsumexp(log_weights + log_likelihood.T, axis=1), np.nan)

    means = observations.expected(fit)
    for name, cdf in zip(("below", "at_most"), observations.cdfs(rows, means), strict=True):
        rows[name] = np.where(good, (np.exp(log_weights).T * cdf).sum(axis=0), np.nan)
    # A survey has no effect of its own to integrate out.
    for row in rows[~good & (rows["series"] != SURVEY)].itertuples():
        mixed = _mixed(fit, row, means[:, row.Index])
        rows.loc[row.Index, ["method", "below", "at_most"]] = "mixed", *mixed
    return rows


def _left_out(stock: dict, model: dict, options: dict, row: int) -> dict[str, Any]:
    """One observation's predictive density and tails from a fit without it."""
    from scipy import special, stats

    from harpbayes.model.inputs import Inputs

    whole = Inputs(*jobs.restore(stock, model))
    surveys = len(whole.surveys)
    if row < surveys:
        seen = whole.surveys.iloc[row]
        kept = {"surveys": whole.surveys.drop(index=row)[["year", "pups", "se"]]}
    else:
        seen, table = whole.samples.iloc[row - surveys], whole.stock.table("pregnancy")
        this = (table["year"] == seen["year"]) & (table["age"] == seen["age"])
        kept = {"pregnancy": table.assign(examined=table["examined"].mask(this, 0))}
    fit = jobs.fit(whole.stock.with_tables(kept, "without that row"), whole.spec, options)
    if row < surveys:
        means = flat(fit.posterior["pups"].sel(year=seen["year"]))
        density = stats.norm.logpdf(seen["pups"], means, seen["se"])
        described = {"series": SURVEY, "observed": seen["pups"], "size": seen["se"]}
    else:
        means = flat(fit.posterior["pregnancy"].sel(year=seen["year"], pregnancy_age=seen["age"]))
        count, size = seen["pregnant"], seen["examined"]
        density = stats.beta.logpdf(means, count + 1, size - count + 1) - np.log(size + 1)
        described = {"series": "", "observed": count, "size": size}
    below, at_most = observations.cdfs(pd.DataFrame([described]), means[:, None])
    elpd = float(special.logsumexp(density) - np.log(len(density)))
    found = {"method": "refit", "elpd": elpd, "below": below.mean(), "at_most": at_most.mean()}
    return found if fit.converged else {}


def pointwise(fit: Posterior, study: Study | None) -> pd.DataFrame:
    rows = _pointwise(fit).copy()
    high = list(rows.index[rows["method"] != "PSIS"])
    if study is not None and high:
        if len(fit.inputs.surveys) == 1 and 0 in high:
            high.remove(0)
        tasks = [jobs.describe(fit) | {"row": int(row)} for row in high]
        for row, found in zip(high, study.map("Leave-one-out", _left_out, tasks), strict=True):
            for column, value in found.items():
                rows.loc[row, column] = value
    return rows.assign(tail=observations.tail(rows["below"], rows["at_most"]))


def loo(fit: Posterior, study: Study | None = None) -> Check:
    """Influential and outlying observations. Given a `study`, rows with a high k are refitted."""
    rows = pointwise(fit, study)
    high = rows[rows["pareto_k"] > GOOD_K].sort_values("pareto_k", ascending=False)
    unscored = int(rows["elpd"].isna().sum())
    # Among this many observations, a tail so small should turn up in one data set of twenty.
    outliers = rows[rows["tail"] * len(rows) < 0.05].sort_values("tail")
    numbers: dict[str, Any] = {
        "elpd": None if unscored else float(rows["elpd"].sum()),
        "elpd_se": None if unscored else float(rows["elpd"].std() * np.sqrt(len(rows))),
        "high_k": list(high["observation"]),
        "outliers": list(outliers["observation"]),
    }
    said = []
    if len(outliers):
        named = (f"{row.observation} (tail {row.tail:.1g})" for row in outliers.itertuples())
        said.append(f"The other data cannot explain {listed(named)}: check against the source.")
    said.append(
        f"Of {len(rows)} observations, {len(high)} {'is' if len(high) == 1 else 'are'} influential "
        f"(Pareto k over {GOOD_K})"
        + (f", most of all {listed(high['observation'].head(3))}." if len(high) else ".")
    )
    if unscored:
        said.append(
            "Importance sampling cannot score those, so no total is given; "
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
        for is_survey, part in shown.groupby(shown["series"] == SURVEY):
            style = (
                {"marker": "s", "color": plotting.ORANGE} if is_survey else {"color": plotting.BLUE}
            )
            top.scatter(
                part["year"], part["k"], 14, label="Survey" if is_survey else "Pregnancy", **style
            )
            bottom.scatter(part["year"], part["tail"], 14, **style)
        top.axhline(GOOD_K, color=plotting.RED, ls="--")
        bottom.axhline(0.05 / len(rows), color=plotting.RED, ls="--")
        for row in shown.nsmallest(2, "tail").itertuples():
            bottom.annotate(
                row.observation,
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
        verdict(fail=(rows["tail"] * len(rows) < 0.02).any(), warn=unscored or len(outliers)),
        " ".join(said),
        rows.sort_values("tail", ignore_index=True)[columns],
        "Each observation's influence (above), and how surprising it is given the rest (below).",
        draw,
        numbers,
    )


def loo_pit(fit: Posterior, study: Study | None = None) -> Check:
    """Whether left-out observations fall evenly through their predictions."""
    from scipy import stats

    every = pointwise(fit, study)
    rows = every.dropna(subset="below")
    within = np.random.default_rng(fit.seed).random(len(rows))
    rows["pit"] = rows["below"] + within * (rows["at_most"] - rows["below"])
    kinds = rows.groupby(np.where(rows["series"] == SURVEY, "surveys", "pregnancy samples"))["pit"]
    table = pd.DataFrame(
        [
            (kind, len(pit), (abs(pit - 0.5) < 0.475).mean(), stats.kstest(pit, "uniform").pvalue)
            for kind, pit in kinds
        ],
        columns=["data", "observations", "inside_95", "uniform_p"],
    )
    p = float(table["uniform_p"].min()) * len(table)
    outcome = verdict(fail=p < 0.005, warn=not p >= 0.05)
    sentence = "Left-out observations fall evenly through their predictions"
    if outcome != "pass":
        uneven = listed(table["data"][table["uniform_p"] * len(table) < 0.05]) or "observations"
        sentence = (
            f"Left-out {uneven} do not fall evenly through their predictions. Check their stated "
            "errors or sample sizes"
        )
    sentence += f" (p {min(p, 1):.2g})."
    if mixed := int((rows["method"] == "mixed").sum()):
        sentence += (
            f" For {mixed} with a high Pareto k, the year's effect was integrated out instead."
        )

    if left_out := len(every) - len(rows):
        sentence += (
            f" Surveys with a high k ({left_out}) are left out until the loo study refits them."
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
