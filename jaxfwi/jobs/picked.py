"""What picked curves add to the job that `jaxfwi init` writes."""

from typing import NamedTuple

import numpy as np

from jaxfwi.jobs.schema import Keys
from jaxfwi.jobs.suggestions import LandRanges
from jaxfwi.jobs.toml_text import assignments, quoted
from jaxfwi.objective.curves.curve import Curve, name_of

_VELOCITY_MARGINS = (0.5, 3.0)  # a mode averages its layers, and barely feels the fast ones at depth


class Picked(NamedTuple):
    """The `curves` that the files `names` hold, when read with the options `reading`."""

    curves: list[Curve]
    names: list[str]
    reading: Keys

    def lines(self) -> str:
        """For [data]."""
        own = assignments(self.reading, ", ")
        entries = ", ".join(f"{{ file = {quoted(name)}, {own} }}" if own else quoted(name) for name in self.names)
        held = ", ".join(dict.fromkeys(map(name_of, self.curves)))
        return f"""curves = [{entries}]\ttaken as {held}
# For another mode, or other errors: [{{ file = "a.txt", wave = "love", mode = 1, relative_error = 0.03 }}]"""

    def ranges(self, land: LandRanges | None = None) -> tuple[tuple[float, float], ...]:
        """Of the shear velocity and the depth: those that suit the picks, and hold any that suit a hammer record."""
        velocities, wavelengths = np.hstack([[curve.velocity, curve.wavelength] for curve in self.curves])
        slowest, fastest = np.multiply([velocities.min(), velocities.max()], _VELOCITY_MARGINS)
        top, bottom = wavelengths.min() / 6, wavelengths.max() / 2
        if land is None:
            return (slowest, fastest), (top, bottom)
        # A hammer sees the slow top, and every slower velocity that is allowed makes its waves dearer to model.
        shear, depth = land.shear_velocity, land.depth
        return (shear[0], max(shear[1], fastest)), (depth[0], max(depth[1], bottom))
