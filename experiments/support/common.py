"""What the experiments share: their command line, their output, and the paper's case."""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxfwi as fwi

ROOT = Path(__file__).resolve().parents[2]  # of the checkout
JOBS, DATA = ROOT / "experiments", ROOT.parent / "shared" / "data"
HYBRID = "pso-kmeans-anms"
TRUTH = fwi.LayeredModel([2.0, 4.0], [0.5])
SURVEY = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0, delay=0.12), dt=0.002, samples=751)
BOUNDS = fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)])


@dataclass(frozen=True)
class Experiment:
    """`quick` asks for a token amount of work, which shows only that the script runs."""

    out: Path
    quick: bool
    data: Path
    parts: list[str]

    @classmethod
    def start(cls, script: str, about: str | None, parts: Any = ()) -> "Experiment":
        parser = argparse.ArgumentParser(description=about)
        if parts:
            parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
        parser.add_argument("--quick", action="store_true", help="do a token amount of work")
        parser.add_argument("--out", type=Path, help="the folder for tables and figures")
        parser.add_argument("--data", type=Path, default=DATA, help="the public data; see experiments/README.md")
        given = parser.parse_args()
        chosen = getattr(given, "parts", None) or list(parts)
        if unknown := set(chosen) - set(parts):
            parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
        out = given.out or Path("results") / (Path(script).stem + "-quick" * given.quick)
        out.mkdir(parents=True, exist_ok=True)
        print(f"Writing to {out}", file=sys.stderr)
        return cls(out, given.quick, given.data, chosen)

    def size(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def study(self, name: str, *arguments: Any, **keywords: Any) -> fwi.Study:
        """A study that the same command resumes."""
        return fwi.study(*arguments, out=self.out / "studies" / name, **keywords)

    def table(self, name: str, rows: Any) -> pd.DataFrame:
        frame = pd.DataFrame(rows)
        frame.to_csv(self.out / f"{name}.csv", index=False)
        print(f"\n{name}\n{frame.to_string(index=False, float_format='{:.4g}'.format)}", flush=True)
        return frame

    def save(self, name: str, ax: Any) -> None:
        """Write the figure that holds these axes."""
        np.ravel(ax)[0].figure.savefig(self.out / f"{name}.png", dpi=self.size(120, 40))


def panels(rows: int = 1, columns: int = 1, width: float = 4.6, height: float = 3.6) -> Any:
    """Axes, flattened if there are several, on a figure that needs no display."""
    axes = Figure((width * columns, height * rows), layout="constrained").subplots(rows, columns)
    return axes.ravel() if rows * columns > 1 else axes


def rates(study: fwi.Study, **labels: Any) -> pd.DataFrame:
    """The success and cost columns of a study's summary, after any labels."""
    summary = study.summary.loc[:, :"seconds"]
    return pd.concat([pd.DataFrame(labels, summary.index), summary], axis=1)


def paper_problem(solver: Any = None, noise: float = 0.0) -> fwi.Problem:
    """The paper's inversion, on exact traces. `noise` is a share of their RMS."""
    observed = fwi.simulate(TRUTH, SURVEY, fwi.Reflectivity())
    observed = observed + noise * observed.std() * np.random.default_rng(0).normal(size=observed.shape)
    return fwi.Problem(observed, SURVEY, BOUNDS, solver)


def surface_survey(samples: int = 400) -> fwi.Survey:
    return fwi.Survey(10.0, [20.0], fwi.Ricker(15.0), dt=0.004, samples=samples)


def reflections(model: fwi.LayeredModel, survey: fwi.Survey) -> tuple[np.ndarray, np.ndarray]:
    """Exact traces, and the same without the direct wave."""
    traces = fwi.simulate(model, survey, fwi.Reflectivity())
    return traces, traces - fwi.simulate(fwi.LayeredModel(model.velocity[:1]), survey, fwi.Reflectivity())


def noisy(model: fwi.LayeredModel, survey: fwi.Survey, rng: np.random.Generator) -> np.ndarray:
    """Exact traces, with white noise of 5% of the reflections' RMS."""
    traces, echoes = reflections(model, survey)
    return traces + 0.05 * np.sqrt(np.mean(echoes**2)) * rng.normal(size=traces.shape)
