"""The parts that a model file can switch on. To add one, write its file and list it here."""

from harpbayes.model.parts.age_mortality import AgeMortality
from harpbayes.model.parts.covariates import Climate, Covariates
from harpbayes.model.parts.density_dependence import DensityDependence
from harpbayes.model.parts.die_offs import DieOffs
from harpbayes.model.parts.ice import Ice, IceHazard
from harpbayes.model.parts.life_history import LifeHistory
from harpbayes.model.parts.newborn_loss import NewbornLoss
from harpbayes.model.parts.part import Part
from harpbayes.model.parts.persistence import (
    PregnancyPersistence,
    PregnancyVariation,
    PupPersistence,
)
from harpbayes.model.parts.pup_mortality import PupMortality
from harpbayes.model.parts.pup_variation import PupVariation
from harpbayes.model.parts.sampling import Selectivity, SurveyError
from harpbayes.model.parts.uncertain_removals import UncertainRemovals
from harpbayes.model.parts.uncertain_start import UncertainStart

# Their terms are applied in this order.
PARTS: tuple[Part, ...] = (
    LifeHistory(),
    DensityDependence(),
    PupMortality(),
    PupPersistence(),
    PupVariation(),
    PregnancyPersistence(),
    AgeMortality(),
    Ice(),
    IceHazard(),
    Climate(),
    Covariates(),
    NewbornLoss(),
    SurveyError(),
    Selectivity(),
    UncertainRemovals(),
    UncertainStart(),
    DieOffs(),
    PregnancyVariation(),
)
