"""The kinds of data that a model can fit. To add one, write its class and list it here."""

from harpbayes.model.observations.ages import AgeSamples
from harpbayes.model.observations.catches import Catches
from harpbayes.model.observations.estimates import Counts, PupSurveys
from harpbayes.model.observations.observation import Observation
from harpbayes.model.observations.pregnancy import PregnancySamples

OBSERVATIONS: tuple[Observation, ...] = (
    PupSurveys(),
    Counts(),
    PregnancySamples(),
    AgeSamples(),
    Catches(),
)
