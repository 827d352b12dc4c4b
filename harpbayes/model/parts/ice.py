"""Pups lost to poor ice, estimated from each whelping area's ice anomaly."""

from typing import ClassVar

import numpy as np

from harpbayes.dynamics.arrays import Array
from harpbayes.model.parameter import REAL, Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.setup import Setup, Spec
from harpbayes.model.tables import interpolated, wide
from harpbayes.model.years import Terms, Years
from harpbayes.presentation import display

# Where a hazard is next to nothing, in DFO's 2023 model; poor ice adds up to _ICE_RANGE to it.
LEAST_LOG_HAZARD, _ICE_RANGE = -7.0, 8.0


class _FromAnomalies(Part):
    tables = ("ice_anomalies", "whelping")

    def future_keys(self, spec: Spec) -> tuple[str, ...]:
        return ("ice_anomaly_shift",)

    def check(self, setup: Setup) -> None:
        anomalies, births = (set(setup.stock.table(name)["area"]) for name in self.tables)
        if anomalies != births:
            raise setup.refusal("needs the same areas in ice_anomalies and whelping. Match them.")

    def measured(self, setup: Setup) -> np.ndarray:
        return np.isin(setup.years, wide(setup.table("ice_anomalies")).dropna().index)

    def assumptions(self, setup: Setup) -> list[str]:
        found = [
            "Ice survival is estimated from the anomalies, not read from the ice table. Each "
            "area's share of the pups is interpolated between surveys."
        ]
        if len(missing := setup.years[~self.measured(setup) & ~setup.is_spring]):
            found.append(f"ice_anomalies is missing for {display.years(missing)}, and taken as 0.")
        return found

    def areas(self, years: Years) -> dict[str, tuple[Array, Array]]:
        """Each area's anomaly, and its share of the pups."""
        births = wide(years.setup.stock.table("whelping"))
        shares = interpolated(births.div(births.sum(axis=1), axis=0), years.setup.years)
        anomalies = wide(years.stock.table("ice_anomalies", every_year=True)).reindex(
            columns=births.columns
        )
        return {
            area: (
                years.series(f"ice_anomaly_{index}", anomalies[area], "ice_anomalies"),
                years.schedule(f"area_share_{index}", shares[:, index]),
            )
            for index, area in enumerate(births.columns)
        }


class Ice(_FromAnomalies):
    """w = sum over areas of share * exp(-ice_mortality * max(0, -anomaly)^ice_power)."""

    name = switch = "ice"
    parameters: ClassVar = {
        "ice_mortality": Parameter("pup mortality at an ice anomaly of -1", may_be_zero=True),
        "ice_power": Parameter("how sharply pup mortality rises as ice fails"),
    }

    def yearly(self, terms: Terms, years: Years) -> None:
        xp, mortality, power = years.xp, *map(years.parameter, self.parameters)
        by_area = [
            share * xp.exp(-mortality * xp.exp(power * xp.log(xp.maximum(-anomaly, 1e-12))))
            for anomaly, share in self.areas(years).values()
        ]
        terms.ice_survival = xp.stack(by_area).sum(axis=0)


class IceHazard(_FromAnomalies):
    """DFO's: hazard = sum over areas of share * exp(-7 + 8 logistic(psi1[area] - psi2 anomaly))."""

    name = switch = "ice_hazard"
    parameters: ClassVar = {
        "psi1": Parameter("each area's ice hazard in a normal year, on a logit scale", REAL),
        "psi2": Parameter("how fast that rises as the ice anomaly falls", may_be_zero=True),
    }
    excludes = ("ice",)

    def yearly(self, terms: Terms, years: Years) -> None:
        xp, areas, hazard = years.xp, self.areas(years), 0.0
        usual, slope = years.parameter("psi1", ("area", list(areas))), years.parameter("psi2")
        for index, (anomaly, share) in enumerate(areas.values()):
            severity = 1 / (1 + xp.exp(slope * anomaly - usual[index]))
            hazard = hazard + share * xp.exp(LEAST_LOG_HAZARD + _ICE_RANGE * severity)
        terms.ice_survival = xp.exp(-hazard)
