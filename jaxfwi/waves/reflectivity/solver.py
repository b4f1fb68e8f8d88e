"""The reflectivity solver's settings."""

from dataclasses import dataclass

from jaxfwi.errors import InputError, floats, number, whole


@dataclass(frozen=True, kw_only=True, repr=False)
class Reflectivity:
    """The exact solver for layers: all multiples, any geometry, shear waves, and constant-Q attenuation.

    Attenuation follows Kjartansson (1979): c(s) = c₀ (s/ω₀)^γ cos(πγ/2), with γ = arctan(1/Q)/π.

    Attributes:
        reference_frequency: where a model's velocities hold as phase velocities, Hz; by default the wavelet's
            dominant frequency. It matters only with `q`.
        velocity_range: the lowest and the highest velocity of any P or S wave, m/s. It is needed only for a survey
            with offsets inside `jax.jit` or `vmap`, which hide the model's values. A model outside it is refused.
        fluid_layers: likewise, how many layers lie above the solids in a model with `shear_velocity`.
    """

    reference_frequency: float | None = None
    velocity_range: tuple[float, float] | None = None
    fluid_layers: int = 0

    def __post_init__(self) -> None:
        if self.reference_frequency is not None:
            number("solver reference_frequency", self.reference_frequency, above=0)
        vars(self)["fluid_layers"] = whole("solver fluid_layers", self.fluid_layers, least=0)
        if self.velocity_range is not None:
            ends = floats("solver velocity_range", self.velocity_range)
            if ends.shape != (2,) or not 0 < ends[0] <= ends[1] < float("inf"):
                raise InputError(f"solver velocity_range: expected the lowest and the highest velocity, got {ends}.")
            vars(self)["velocity_range"] = tuple(ends.tolist())

    def __repr__(self) -> str:
        return f"Reflectivity({', '.join(f'{name}={value!r}' for name, value in vars(self).items() if value)})"
