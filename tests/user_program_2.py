"""A user's program, written against release 0.2.0. It uses only public names, and must never be edited.

With it, that release made everything in fixtures/v2.
"""

from dataclasses import replace

import numpy as np

import jaxfwi as fwi

SOIL = fwi.LayeredModel([320, 600], [4], 1800, 30, shear_velocity=[160, 300])
SPREAD = {"offsets": np.linspace(6, 28, 8), "source_type": "force", "sensor": "velocity"}
HAMMER = fwi.Survey(0, 0, fwi.Ricker(18, delay=0.1), 0.004, 150, True, **SPREAD)
PLANE = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
JOB = """title = "A job of release 0.2.0"

[data]
file = "hammer.npy"
dt = 0.004
band = [8.0, 35.0]
normalize = "trace"

[survey]
source = 0.0
receivers = 0.0
offsets = { first = 6.0, spacing = 3.142857 }
free_surface = true
source_type = "force"
sensor = "velocity"
wavelet = "estimate"

[model]
layers = 2
shear_velocity = [120.0, 500.0]
poisson = [0.25, 0.4]
depth = [1.0, 10.0]
density = 1800.0
q = 30.0

[search]
seed = 3

[posterior]
layers = "open"
draws = 8
searches = 1
"""


def hammer_problem(traces):
    ranges = {"shear_velocity": (120, 500), "poisson": (0.25, 0.4), "depth": (1, 10), "density": 1800, "q": 30}
    options = {"band": (8, 35), "normalize": "trace", "offset_range": (5, 30)}
    return fwi.Problem(traces, replace(HAMMER, wavelet="estimate"), fwi.Bounds.uniform(2, **ranges), **options)


def hammer_line(traces, out):
    return fwi.invert_line([traces], hammer_problem, positions=[17], seed=1, out=out)


def plane_line(trace, out, gathers):
    def problem(scale):
        return fwi.Problem(scale * trace, PLANE, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)]), fwi.Reflectivity())

    options = {"sample": {"draws": 32, "layers": "given"}, "seed": 0, "out": out}
    return fwi.invert_line([1.0, 1.01][:gathers], problem, positions=[0, 5][:gathers], **options)
