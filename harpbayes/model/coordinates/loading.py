"""Young females feel lambda times the year's effect on pregnancy, so their samples say more of
that effect the larger lambda is. The centring of the effects allows for it."""

from typing import Any

import numpy as np

from harpbayes.model.coordinates.protocol import Coordinate, Mode, Path
from harpbayes.model.inputs import Inputs


def _restated(settings: Any, loading: Any, tau: Any, shift: Any) -> tuple[Any, Any]:
    """What the data say of the effects at this lambda, from what they say at the usual one."""
    usual = settings["usual lambda"]
    return (
        np.maximum(tau + (loading**2 - usual**2) * settings["young tau"], 0.0),
        shift + (loading - usual) * settings["young shift"],
    )


class Loading(Coordinate):
    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs

    def before_effects(self, path: Path) -> None:
        years = self.inputs.years.shape
        shapes = {"usual lambda": (), "young tau": years, "young shift": years}
        settings = {name: path.setting(name, 0.0, shape) for name, shape in shapes.items()}
        path.tau["epsilon"], path.shift["epsilon"] = _restated(
            settings, path["lambda"], path.tau["epsilon"], path.shift["epsilon"]
        )

    def follow(self, mode: Mode) -> dict[str, Any]:
        """Measure what the samples of young females say of lambda times each year's effect."""
        samples, years, old = self.inputs.samples, self.inputs.years, mode.settings
        examined, rate = (mode.groups["arguments"]["pregnant", index] for index in (0, 1))
        young = (samples["age"] < self.inputs.classes[-1]) * old["weight of pregnant"]
        young_tau, slope = (
            np.bincount(samples["year"] - years[0], young * each, len(years))
            for each in (examined * rate * (1 - rate), samples["pregnant"] - examined * rate)
        )
        # Restating the rest for this lambda leaves the point where it is.
        tau, shift = _restated(old, mode["lambda"], old["tau of epsilon"], old["shift of epsilon"])
        return {
            "tau of epsilon": tau,
            "shift of epsilon": shift,
            "usual lambda": mode["lambda"],
            "young tau": young_tau,
            "young shift": slope + young_tau * mode["lambda"] * mode["epsilon"],
        }
