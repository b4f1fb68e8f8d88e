"""What picked curves add to the job that `jaxfwi init` writes, and the job for curves alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxfwi.jobs.schema import Keys
from jaxfwi.jobs.suggestions import LandRanges
from jaxfwi.jobs.toml_text import commented, pair, quoted, title_of
from jaxfwi.objective.curves.curve import Curve, name_of

_VELOCITY_MARGINS = (0.5, 3.0)  # a mode averages its layers, and barely feels the fast ones at depth


class Picked(NamedTuple):
    """The `curves` that the files `names` hold, when read with the options `reading`."""

    curves: Sequence[Curve]
    names: list[str]
    reading: Keys

    def lines(self) -> list[str]:
        """For [data]."""
        own = ", ".join(f"{key} = {quoted(value)}" for key, value in self.reading.items())
        entries = [f"{{ file = {quoted(name)}, {own} }}" if own else quoted(name) for name in self.names]
        held = ", ".join(dict.fromkeys(map(name_of, self.curves)))
        return [
            commented(f"curves = [{', '.join(entries)}]", f"taken as {held}"),
            '# For another mode, or other errors: [{ file = "a.txt", wave = "love", mode = 1, relative_error = 0.03 }]',
        ]

    def ranges(self, land: LandRanges | None = None) -> LandRanges:
        """Those that suit the picks, and hold any that suit a hammer record."""
        velocities, wavelengths = (
            np.concatenate([getattr(c, n) for c in self.curves]) for n in ("velocity", "wavelength")
        )
        shear = np.array([velocities.min(), velocities.max()]) * _VELOCITY_MARGINS
        depth = wavelengths.min() / 6, wavelengths.max() / 2
        if land is None:
            return LandRanges((0, np.inf), (shear[0], shear[1]), depth)
        # A hammer sees the slow top, and every slower velocity that is allowed makes its waves dearer to model.
        return LandRanges(
            land.band,
            (land.shear_velocity[0], max(land.shear_velocity[1], shear[1])),
            (land.depth[0], max(land.depth[1], depth[1])),
        )


def curves_template(picked: Picked) -> str:
    ranges = picked.ranges()
    lines = [
        "# A jaxfwi job for picked curves. Units are m, s and kg. Paths are relative to this file.",
        f"title = {quoted(title_of(picked.names))}",
        "",
        "[data]",
        *picked.lines(),
        "",
        commented("[model]", "what to search"),
        commented('layers = "auto"', "or a count"),
        commented(f"shear_velocity = {pair(ranges.shear_velocity, 2)}", "around the picks' speeds"),
        commented("poisson = [0.2, 0.495]", "from dry to saturated; it sets the P velocity"),
        commented(f"depth = {pair(ranges.depth, 2)}", "where interfaces may lie: to half the longest wavelength"),
        commented("density = 1900.0", "assumed; only its changes matter"),
        "",
        "[search]",
        "seed = 0",
        "",
        commented("[study]", "for `jaxfwi study`"),
        'methods = ["grow"]',
        "runs = 5",
    ]
    return "\n".join(lines) + "\n"
