"""A solver of one's own, in NumPy: the convolutional model, with primary reflections only.

The band and the unknown gain are still jaxfwi's work. Files are written to the current folder.
"""

import numpy as np

import jaxfwi as fwi


def convolution(model: fwi.LayeredModel, survey: fwi.Survey) -> np.ndarray:
    """The direct wave, and then the pulse at each interface's two-way time, scaled by its reflection coefficient."""
    coefficients = np.diff(model.velocity) / (model.velocity[1:] + model.velocity[:-1])
    times = 2 * model.travel_time(model.interfaces)
    return survey.wavelet.pulse(survey.time) + coefficients @ survey.wavelet.pulse(survey.time - times[:, None])


truth = fwi.LayeredModel(velocity=[1500, 2200, 1900, 2800], interfaces=[150, 400, 600])
survey = fwi.Survey(0, [0], fwi.Ricker(20), dt=0.002, samples=500)
trace = 40 * convolution(truth, survey)
trace += 0.05 * trace.std() * np.random.default_rng(0).normal(size=trace.shape)

bounds = fwi.Bounds.uniform(4, velocity=(1400, 3500), depth=(50, 800), top_velocity=1500)
problem = fwi.Problem(trace, survey, bounds, solver=convolution, band=(3, 60), gain="estimate")

result = fwi.invert(problem, seed=0)
posterior = fwi.sample(problem, result, seed=0, searches=1)
study = fwi.study(problem, truth, ["grow", "pso-kmeans-anms"], runs=3, seed=0)

for name, found in {"result": result, "posterior": posterior, "study": study}.items():
    print(found, end="\n\n")
    found.save(f"convolution_{name}.nc")
    found.plot().figure.savefig(f"convolution_{name}.png")
fwi.plots.overview(result, truth).savefig("convolution_overview.png")
