"""A stock and a model that have been held against each other, and what the pair assumes."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from harpbayes.model.observations.estimates import Estimate, PupSurveys
from harpbayes.model.observations.pregnancy import PregnancySamples
from harpbayes.model.setup import Setup
from harpbayes.model.spec import ModelSpec
from harpbayes.presentation import display

_PREGNANCY_TABLES = {
    "estimated": ("pregnancy",),
    "maturity": (),
    "rates": ("pregnancy",),
    "ogive": ("fecundity", "maturity"),
}
# The tables that some models use and others do not.
_OPTIONAL = (
    "counts", "pregnancy", "fecundity", "age_samples", "ice_anomalies", "climate", "covariates",
)  # fmt: skip


@dataclass(frozen=True)
class Inputs(Setup):
    spec: ModelSpec

    def __post_init__(self) -> None:
        if lacking := [name for name in self.tables_needed if not self._has_rows(name)]:
            raise self.refusal(
                f"needs rows of {', '.join(lacking)}, and the stock has none in its years. Add "
                "them, or choose a model or parts that do without (generic needs none of them)."
            )
        if self.classes[-1] > self.oldest or self.first_age < 1:
            raise self.refusal(
                f"has ages 1 to {self.oldest}, but pregnancy applies to ages {self.first_age} to "
                f"{self.classes[-1]}. Change oldest_age or pregnancy_a_year_younger."
            )
        for each in self.spec.components:
            each.check(self)
        if self.surveyed.empty or len(self.years) < 2:
            own = ", or set is_survey = True in your class" if self.spec.extensions else ""
            raise self.refusal(f"starts in {self.years[0]}, with no survey after. Add one{own}.")

    def _has_rows(self, name: str) -> bool:
        if self.table(name).empty:
            return False
        return len(self.stock.table(name)) > 0 or any(o.table == name for o in self.observed)

    @cached_property
    def tables_needed(self) -> list[str]:
        spec = self.spec
        names = [*_PREGNANCY_TABLES[spec.structure.pregnancy]]
        names += ["surveys"] if sum(each.is_survey for each in spec.observations) == 1 else []
        names += ["catch_at_age"] if spec.structure.catch == "by-age" else []
        names += [name for each in spec.components for name in each.tables_used(spec)]
        return list(dict.fromkeys(names))

    @property
    def unused_tables(self) -> list[str]:
        """The stock's data that this model ignores."""
        used = {*self.tables_needed, *(each.table for each in self.observed)}
        optional = (*_OPTIONAL, *(self.stock.settings.own_tables or ()))
        return [name for name in optional if name not in used and len(self.table(name))]

    @cached_property
    def surveyed(self) -> pd.DataFrame:
        """The rows of every observation that measures the herd's size.

        `observation` holds its class, and `row` its place among that observation's rows.
        """
        tables = [
            rows.reindex(columns=["year", "se"]).assign(
                observation=each,
                row=rows.index,
                kind=each.kind,
                name=each.labels(rows),
                observed=each.observed(rows),
            )
            for each, rows in self.observed.items()
            if each.is_survey
        ]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    @property
    def abundance(self) -> pd.DataFrame:
        """Those of them that are estimates of a number of seals, each with its SE."""
        return self.surveyed[[isinstance(each, Estimate) for each in self.surveyed["observation"]]]

    @cached_property
    def surveys(self) -> pd.DataFrame:
        """The pup surveys, with the SEs that the model uses."""
        return PupSurveys().rows(self)

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The pregnancy samples that enter the likelihood."""
        return PregnancySamples().rows(self)[: None if self.spec.samples_pregnancy else 0]

    @property
    def unsampled_ages(self) -> list[int]:
        """The classes whose pregnancy rates come from the priors alone."""
        if not self.spec.samples_pregnancy:
            return []
        return sorted(set(map(int, self.classes)) - set(self.samples["age"]))

    def assumptions(self) -> list[str]:
        """What the model does where the stock is silent, and what it leaves unused."""
        spec, structure, said = self.spec, self.spec.structure, []
        if structure.start == "scaled":
            origin = "stock's initial table" if len(self.stock.table("initial")) else "model file"
            said.append(f"The starting ages of {self.years[0]} come from the {origin}.")
        if self.years[0] > self.stock.years[0]:
            said.append(
                f"The model starts in {self.years[0]}, with the pregnancy rates. Earlier catches "
                "set the starting ages, and earlier surveys are not used."
            )
        if self.years[0] < self.stock.years[0]:
            said.append(
                f"The model starts in {self.years[0]}, a year before the catches, with stable ages "
                "and an unrecorded hunt like that of any other year."
            )
        if self.is_spring.any():
            said.append(
                f"The survey or count of {self.years[-1]} is fitted, although that year's catch is "
                "not yet known: it sees the herd before the hunt."
            )
        elif not structure.spring_survey:
            said.append("No survey or count of the year after the last catch is fitted.")
        said += self.pregnancy_assumptions()
        said += [text for each in spec.components for text in each.assumptions(self)]
        said += [
            f"Your own {each.kind} {each.name} ({each.class_name}). {each.description}".strip()
            for each in spec.extensions
        ]
        if self.unused_tables:
            said.append(f"This model does not use the stock's {', '.join(self.unused_tables)}.")
        if unused := spec.unused_priors(self.stock):
            said.append(f"This model does not use the stock's priors for {', '.join(unused)}.")
        return list(dict.fromkeys(said))

    def pregnancy_assumptions(self) -> list[str]:
        kind, adult = self.spec.structure.pregnancy, self.first_age + len(self.classes) - 1
        if kind == "ogive":
            return [
                "Pregnancy is fecundity times maturity, each interpolated between its years; the "
                "last year takes the mean fecundity."
            ]
        own = any(each.kind == "part" for each in self.spec.extensions)
        half = "" if own or "female_share" in self.spec.needed else "; half of the herd is female"
        said = [f"Females bear pups from age {self.first_age}, at one rate from age {adult}{half}."]
        if kind == "rates":
            said.append("Pregnancy rates are taken as exact, interpolated ones included.")
            if self.is_spring.any():
                said.append(
                    f"Where {self.years[-1]} has no rate, it takes that of the year before."
                )
        elif self.samples.empty:
            said.append("There are no pregnancy samples: every rate is assumed, from the priors.")
        elif self.unsampled_ages:
            origin = "the priors alone" if kind == "estimated" else "the model's curve by age"
            said.append(
                f"No female aged {display.years(self.unsampled_ages)} was sampled: those pregnancy "
                f"rates are assumed, from {origin}."
            )
        return said
