# type: ignore
# ruff: noqa
"""Stands in for the names that advice/future.py is about to gain, and goes when it has them."""

from harpbayes.advice import future as _f

if hasattr(_f, "as_it_happened"):
    from harpbayes.advice.future import *
else:
    from dataclasses import dataclass, replace
    from types import SimpleNamespace as Trajectory

    import numpy as np

    from harpbayes.inference.posterior import flat
    from harpbayes.model.inputs import Inputs

    def run(herd, ages=True):
        c = _f.run(herd)
        mature = herd.first_age + herd.pregnancy.shape[1] - 1
        rates = herd.pregnancy.copy()
        young = (c.numbers[:, herd.first_age : mature] * rates[:, :-1]).sum(axis=1)
        rates[:, -1] = (2 * c.numbers[:, 0] - young) / np.maximum(c.numbers[:, mature:].sum(1), 1)
        return Trajectory(**c._asdict(), totals=c.numbers.sum(axis=1), rates=rates)

    @dataclass(frozen=True)
    class Future(_f.Future):
        period: np.ndarray = None

        def run(self, catch, pup_share=None, *, ages=True):
            share = self.quota.pup_share if pup_share is None else pup_share
            catch = catch.reshape(len(catch), -1)
            landed = (catch * self.overrun)[:, None] * np.array([[share], [1 - share]])
            c = run(self.herd._replace(kill=self.herd.kill + landed * self.killed_per_landed))
            met = np.divide(c.taken, c.asked, np.zeros_like(landed), where=c.asked > 0)
            return c, (landed * met).sum(axis=1)

        def take(self, draws):
            n = self.overrun.shape[1]
            cut = lambda a: a[..., draws] if np.shape(a)[-1:] == (n,) else a
            names = ("ice_survival", "overrun", "killed_per_landed")
            herd = type(self.herd)(*map(cut, self.herd))
            return replace(self, herd=herd, **{k: cut(getattr(self, k)) for k in names})

    def draw_future(fit, assumptions, years, seed):
        if assumptions.pregnancy == "period":
            assumptions = assumptions.replace(pregnancy=assumptions.recent_years)
        made = _f.draw_future(fit, assumptions, years, seed)
        return Future(**vars(made), period=fit.years[-assumptions.recent_years :])

    def has_equilibrium(fit):
        return fit.model.parts.density_dependence

    def generation_time(fit):
        numbers = flat(fit.posterior["numbers"])[:, -1, fit.inputs.classes[-1] :]
        return numbers @ fit.inputs.ages[fit.inputs.classes[-1] :] / numbers.sum(axis=1)

    def as_it_happened(fit, future, newer):
        herd, years = future.herd, future.years
        rows = newer.removals[newer.removals["year"] >= years[0]]
        kill = rows.groupby("year")[["killed_pups", "killed_older"]].sum().to_numpy()
        w = future.ice_survival.copy()
        if fit.model.parts.ice:
            known = np.isin(years, newer.table("ice_anomalies")["year"])
            anomaly, share = (a[-len(years) :, None] for a in Inputs(newer, fit.model).ice)
            w[known] = _f.survival_on_ice(fit, anomaly, share)[known]
        else:
            known = np.isin(years, newer.table("ice")["year"])
            w[known] = newer.ice_survival[years].to_numpy()[known, None]
        natural = herd.pup_after if fit.model.structure.pup_hunt == "mid-year" else 1.0
        real = np.broadcast_to(kill[..., None], herd.kill.shape)
        return run(herd._replace(kill=real, pup_before=w * natural))
