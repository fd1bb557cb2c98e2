"""From a method's name and parameters to its estimator."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from algorithms.frames import RadarSetup
from algorithms.methods.estimator import Estimator, UnsuitableSourceError
from algorithms.methods.parameters import A111Parameters, A121Parameters, Parameters, SpcParameters
from algorithms.methods.sampling import points_within

PARAMETERS: dict[str, type[Parameters]] = {
    "a121-breathing": A121Parameters,
    "a111-sleep": A111Parameters,
    "spc-peaks": SpcParameters,
    "spc-spectrum": SpcParameters,
}
"""Every published method, with the class of its parameters."""

SLOWEST_FRAME_RATE_HZ = 2.0
"""Twice the frequency of the fastest adult breathing."""


def load_libraries() -> None:
    """Import now what an estimator's first frames would. It takes a second or more, and suits any thread."""
    import scipy.signal  # noqa: F401


@dataclass(frozen=True)
class Method:
    """A method as configured. It compares by value, so an equal one need not be built again."""

    name: str
    parameters: Parameters | None = None
    """None is the published defaults."""
    _: KW_ONLY
    zone_min_m: float | None = None
    """The method sees only the range points in the zone. None is all that is measured."""
    zone_max_m: float | None = None

    def build(self, setup: RadarSetup) -> Estimator:
        """A new estimator for such frames, or `UnsuitableSourceError` with the reason."""
        if self.name not in PARAMETERS:
            raise ValueError(f"there is no method {self.name!r}; there are {', '.join(PARAMETERS)}")
        try:
            return self._estimator(setup, self.parameters or PARAMETERS[self.name]())
        except UnsuitableSourceError as error:
            raise UnsuitableSourceError(f"{self.name} can't run on this source: {error}") from None

    def _estimator(self, setup: RadarSetup, parameters: Parameters) -> Estimator:
        if setup.frame_rate_hz < SLOWEST_FRAME_RATE_HZ:
            raise UnsuitableSourceError(
                f"it has {setup.frame_rate_hz:g} frames a second; measure at least {SLOWEST_FRAME_RATE_HZ:g}"
            )
        zone = points_within(setup, self.zone_min_m, self.zone_max_m)
        # Imported here, so that whoever uses no method loads neither SciPy nor PyWavelets.
        match self.name, parameters:
            case "a121-breathing", A121Parameters():
                from algorithms.methods.a121_breathing import A121Breathing

                return A121Breathing(setup, zone, parameters)
            case "a111-sleep", A111Parameters():
                from algorithms.methods.a111_sleep import A111Sleep

                return A111Sleep(setup, zone, parameters)
            case "spc-peaks" | "spc-spectrum", SpcParameters():
                from algorithms.methods.spc import Spc

                return Spc(setup, zone, parameters, from_peaks=self.name == "spc-peaks")
        raise TypeError(f"{self.name} takes {PARAMETERS[self.name].__name__}")
