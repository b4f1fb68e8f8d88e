"""The jobs of `jaxfwi demo`, and the surveys that record their data."""

import numpy as np

from jaxfwi.earth.grid import GridModel
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.survey_2d import Survey2D
from jaxfwi.waves.wavelets import Ricker

PAPER = """\
title = "The paper's inversion"

[truth]
velocity = [2.0, 4.0]
interfaces = [0.5]

[survey]
source = 0.10
receivers = [0.15]
wavelet = { ricker = 10.0, delay = 0.12 }
dt = 0.002
samples = 751

[model]
velocity = [[1.0, 3.0], [2.0, 6.0]]
interfaces = [[0.2, 0.8]]

[solver]
name = "paper"

[search]
method = "pso-kmeans-anms"
particles = 20
"""

_LAND = """\
# Units are m, s and kg. Paths are relative to this file.
# For your own record, change `file`, check `band` and the ranges in [model], and delete [truth].
title = "A hammer record"

[data]
file = "traces.sgy"            # or a pattern, such as "site/*.dat". Offsets come from the headers
band = [8.0, 50.0]             # Hz, where the surface waves are clear
normalize = "trace"            # geophones differ in how well they are planted

[survey]
source = 0.0                   # depth
receivers = 0.0                # depth
free_surface = true
source_type = "force"          # a hammer, a weight or a vibrator
sensor = "velocity"            # vertical geophones
wavelet = "estimate"           # the blow's shape, strength and time are unknown

[model]                        # what to search
layers = "auto"                # or a count
shear_velocity = [100.0, 600.0]
poisson = [0.2, 0.495]         # from dry to saturated; it sets the P velocity
depth = [1.0, 20.0]            # where interfaces may lie: to about half the spread's length
density = 1800.0
q = [5.0, 100.0]               # attenuation: lower is stronger

# [posterior]                  # adds error bars that allow for other layerings

[truth]                        # what the traces were made from. It is drawn, and is no input to the search
velocity = [350.0, 600.0, 1500.0]
shear_velocity = [150.0, 240.0, 420.0]
interfaces = [3.0, 9.0]
density = 1800.0
q = 25.0
"""

_MARINE = """\
# Units are m, s and kg. Paths are relative to this file.
# For your own record, change `file`, check `band`, the depths and the ranges in [model], and delete [truth].
title = "A marine shot"

[data]
file = "traces.sgy"            # offsets come from the headers
# shot = 1                     # the one to use, if the file has several
band = [6.0, 20.0]             # Hz. The cost grows as the square of the upper end

[survey]
source = 6.0                   # depth of the guns
receivers = 10.0               # depth of the streamer
free_surface = true            # the sea's surface, which makes ghosts and multiples
sensor = "pressure"
wavelet = "estimate"           # the guns' signature is unknown

[model]                        # what to search
layers = "auto"                # or a count
top_velocity = 1500.0          # the water
top_density = 1025.0
velocity = [1450.0, 3500.0]
depth = [50.0, 800.0]          # where interfaces may lie: below the streamer
density = "gardner"            # tied to velocity. For field data, a range is safer

[truth]                        # what the traces were made from. It is drawn, and is no input to the search
velocity = [1500.0, 1800.0, 2200.0, 2800.0]
interfaces = [120.0, 280.0, 480.0]
density = [1025.0, 2019.0, 2123.0, 2255.0]
"""

_HAMMER = Survey(0, 0, Ricker(20), 0.004, 200, True, offsets=range(6, 54, 2), source_type="force", sensor="velocity")
_STREAMER = Survey(6, 10, Ricker(12), 0.004, 250, True, offsets=np.arange(100, 700, 25))

GATHERS = {"land": (_LAND, _HAMMER), "marine": (_MARINE, _STREAMER)}

_LINE_JOB = """\
# Units are m, s and kg. Paths are relative to this file.
# For your own line, run jaxfwi init FILE --2d.
title = "A line of shots"

[data]
file = "traces.sgy"            # positions come from the headers
band = [3.0, 6.5]              # Hz. The cost grows as the cube of the upper end
point_sources = false          # true for recorded shots; these were made in two dimensions

[survey]
wavelet = "estimate"

[model]                        # what to search: every cell, with no starting model
width = 4000.0
depth = 1400.0
velocity = [1450.0, 4500.0]
water = 140.0                  # the sea floor's depth

[truth]                        # what the traces were made from. It is drawn, and is no input to the search
file = "truth.nc"
"""
_LINE = Survey2D(np.arange(250, 4000, 500)[:, None], 40, np.arange(0, 4001, 80), 60, Ricker(6), 0.008, 330)


def folded_earth() -> GridModel:
    """Beds that are folded and faulted, with a slow lens, under 140 m of water."""
    z, x = np.mgrid[0:1401:8, 0:4001:8]
    deposited = z + 0.22 * z * np.cos(x / 650) - 110 * (x > 2500 + 0.6 * z)
    beds = np.array([1750, 1950, 2350, 2200, 2700, 3200, 2900, 3500])
    velocity = beds[np.searchsorted([280, 450, 600, 760, 950, 1120, 1300], deposited)]
    lens = np.exp(-((((x - 1300) / 350) ** 2 + ((z - 520) / 90) ** 2) ** 2))
    return GridModel(np.where(z < 140, 1500, velocity * (1 - 0.2 * lens)), 8)


_LAND_LINE_JOB = """\
# Units are m, s and kg. Paths are relative to this file.
# For your own line, run jaxfwi init FILES --2d.
title = "A line of hammer shots"

[data]
file = "traces.sgy"            # positions and the geophones' component come from the headers
band = [10.0, 40.0]            # Hz, where the surface waves are clear
point_sources = false          # true for recorded shots; these were made in two dimensions

[survey]
wavelet = "estimate"           # for each shot, with its trigger time

[model]                        # what to search: the whole section, with no starting model
width = 50.0
depth = 14.0
shear_velocity = [90.0, 800.0]
poisson = [0.1, 0.495]         # from dry to saturated; it sets the P velocity
q = [5.0, 100.0]               # attenuation: lower is stronger
density = 1800.0

[truth]                        # what the traces were made from. It is drawn, and is no input to the search
file = "truth.nc"
"""
_LAND_LINE = Survey2D(
    np.arange(1, 50, 6)[:, None],
    0,
    np.arange(2, 49, 2),
    0,
    Ricker(18),
    0.004,
    130,
    True,
    source_type="force",
    sensor="velocity",
)


def stepped_ground() -> GridModel:
    """Soil with a soft lens, over rock that steps down."""
    z, x = np.mgrid[0:14.1:0.25, 0:50.1:0.5]
    lens = np.hypot((x - 14) / 7, (z - 3) / 1.3) < 1
    shear = np.where(z < 5.5 + 2.5 * (x > 30), (170 + 8 * z) * np.where(lens, 0.75, 1), 430)
    return GridModel(2.2 * shear, (0.25, 0.5), density=1800, shear_velocity=shear, q=25)


LINES = {"2d": (_LINE_JOB, _LINE, folded_earth), "land-2d": (_LAND_LINE_JOB, _LAND_LINE, stepped_ground)}
