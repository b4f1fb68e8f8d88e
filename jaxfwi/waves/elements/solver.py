"""The settings of the solver by spectral elements."""

from dataclasses import dataclass

from jaxfwi.errors import InputError, number

_TOLERANCES = 1e-4, 0.1


@dataclass(frozen=True, kw_only=True)
class SpectralElements:
    """The solver in two dimensions for solids, attenuation and relief. It works by frequency, and chooses its meshes.

    Attributes:
        tolerance: the relative error aimed at in a trace. A tenth of it takes about four times as long.
        reference_frequency: where a model's velocities hold as phase velocities, Hz; by default the wavelet's dominant
            frequency. It matters only with `q`, whose law is that of `Reflectivity`.
    """

    tolerance: float = 0.01
    reference_frequency: float | None = None

    def __post_init__(self) -> None:
        if not _TOLERANCES[0] <= number("solver tolerance", self.tolerance) <= _TOLERANCES[1]:
            raise InputError(f"solver tolerance: expected a share from 0.0001 to 0.1, got {self.tolerance:g}.")
        if self.reference_frequency is not None:
            number("solver reference_frequency", self.reference_frequency, above=0)
