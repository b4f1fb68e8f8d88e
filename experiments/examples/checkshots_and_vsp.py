"""Checkshot times, inverted jointly with a VSP whose wavelet and time zero are unknown.

The VSP covers only the deeper part of the well, so it cannot give the velocity above its first receiver. The checkshots
can. Files are written to the current folder.
"""

import numpy as np

import jaxfwi as fwi

rng = np.random.default_rng(4)
truth = fwi.LayeredModel(velocity=[1800, 2500, 3400], interfaces=[350, 800])

receivers = np.linspace(500, 1100, 13)
traces = fwi.simulate(truth, fwi.Survey(10, receivers, fwi.Ricker(15), dt=0.004, samples=250), fwi.Reflectivity())
traces = traces + 0.1 * traces.std() * rng.normal(size=traces.shape)
survey = fwi.Survey(10, receivers, "estimate", dt=0.004, samples=250)

depths = np.arange(100, 1200, 100)


def first_breaks(model: fwi.LayeredModel) -> np.ndarray:
    return model.travel_time(depths)


picks = first_breaks(truth) + 0.001 * rng.normal(size=len(depths))
checkshots = fwi.Observations(picks, first_breaks, error=0.001, name="checkshots")
bounds = fwi.Bounds.uniform(3, velocity=(1400, 4600), depth=(100, 1100))
problem = fwi.Problem(traces, survey, bounds, fwi.Reflectivity(), observations=[checkshots])

result = fwi.invert(problem, seed=0)
posterior = fwi.sample(problem, result, seed=0, searches=1)
study = fwi.study(problem, truth, ["grow", "pso-kmeans-anms"], runs=3, seed=0)

for name, found in {"result": result, "posterior": posterior, "study": study}.items():
    print(found, end="\n\n")
    found.save(f"vsp_{name}.nc")
    found.plot().figure.savefig(f"vsp_{name}.png")
fwi.plots.overview(result, truth).savefig("vsp_overview.png")
