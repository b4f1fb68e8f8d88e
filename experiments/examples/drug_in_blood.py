"""A problem that is not seismic at all: how fast a drug is absorbed and cleared, from made-up blood samples.

The noise is not stated, so it is estimated. Files are written to the current folder.
"""

import numpy as np

import jaxfwi as fwi

hours = np.geomspace(0.25, 24, 20)


def concentration(unknowns: dict[str, float]) -> np.ndarray:
    """Bateman's function, for a dose of 100 mg, in mg/l."""
    absorption, elimination = unknowns["absorption"], unknowns["elimination"]
    rise_and_fall = np.exp(-elimination * hours) - np.exp(-absorption * hours)
    return 100 / unknowns["volume"] * absorption / (absorption - elimination) * rise_and_fall


truth = {"absorption": 1.4, "elimination": 0.15, "volume": 30.0}
samples = concentration(truth) + 0.03 * np.random.default_rng(0).normal(size=len(hours))

unknowns = fwi.Parameters({"absorption": (0.6, 5), "elimination": (0.01, 0.5), "volume": (5, 100)})
problem = fwi.Problem(bounds=unknowns, observations=[fwi.Observations(samples, concentration, name="blood samples")])

result = fwi.invert(problem, seed=0)
posterior = fwi.sample(problem, result, seed=0)
study = fwi.study(problem, truth, ["pso-kmeans-anms", "gauss-newton"], runs=10, seed=0)

for name, found in {"result": result, "posterior": posterior, "study": study}.items():
    print(found, end="\n\n")
    found.save(f"drug_{name}.nc")
    found.plot().figure.savefig(f"drug_{name}.png")
fwi.plots.overview(result).savefig("drug_overview.png")
