"""Inverting public picked curves, alone and with a hammer record; and beside evodcinv.

Credit: wghs and Geopsy's files, Joseph Vantassel (GPL-3.0); Mirandola, the InterPACIFIC teams, as
kept in hadrienmichel/pyBEL1D (BSD).
"""

from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import jaxfwi as fwi
from experiments.studies.ground import SHEAR, Row, unedited
from experiments.support.common import Experiment
from jaxfwi.inversion.result import curve_misses

WGHS = "curves/geopsy/nz_wghs_rayleigh_0.txt"
MIRANDOLA = "curves/mirandola/Average_interp60_cuttoff.txt"


def field(run: Experiment) -> None:
    rows, teams = [], sorted((run.data / "curves/mirandola").glob("[0-9]*.txt"))
    cases = {"wghs with its curve": [run.data / "wghs/*.dat", run.data / WGHS], "its curve alone": [run.data / WGHS]}
    cases |= {f"Mirandola {file.name.split('_')[0]}": [file] for file in [run.data / MIRANDOLA, *teams]}
    for name, files in run.size(cases, {}).items():
        (folder := run.out / "field" / name).mkdir(parents=True, exist_ok=True)
        result, row = unedited(files, folder, 0)
        assert result is not None, row
        fwi.plots.overview(result).savefig(folder / "overview.png", dpi=80)
        row = {"case": name, "vs30": float(result.model.average(30, SHEAR)), "misses": curve_misses(result)} | row
        if name == "Mirandola Average":  # each team's file has a zero where it has no pick
            picks = np.ma.masked_equal([np.loadtxt(file)[:, 1] for file in teams], 0)
            row["in_scatters"] = np.abs(
                (result.modelled_curves[0] - result.curves[0].velocity) / picks.std(axis=0, ddof=1)
            ).max()
        rows.append(row | {"message": row["message"][-60:]})
    run.table("field", rows)


def evodcinv(run: Experiment) -> None:
    """Both search the same layers, each with its own range of depth. The misfit is the RMS of the picks' misses."""
    rows = []
    files = ["curves/geopsy/example.csv", WGHS, "curves/geopsy/from_tar_complex.target", MIRANDOLA]
    for file in run.size(files, []) if find_spec("evodcinv") else []:
        (curve,) = fwi.read_curves(run.data / file, relative_error=0.05)
        for layers in (4, 6):
            edges = np.geomspace(curve.wavelength.min() / 3, curve.wavelength.max() / 2, layers)
            thickness, shear = (
                np.column_stack([edges[:-1] / 2, edges[1:]]),
                (curve.velocity.min() / 2, 3 * curve.velocity.max()),
            )
            row: Row = {"curve": Path(file).name, "layers": layers}
            for name, search in {
                "ours": _by_us,
                "cpso": partial(_by_evodcinv, "cpso"),
                "de": partial(_by_evodcinv, "de"),
            }.items():
                began = perf_counter()
                search(curve, thickness, shear, 99)
                first, misfits = perf_counter() - began, [search(curve, thickness, shear, seed) for seed in range(5)]
                row |= {
                    name: np.median(misfits),
                    f"{name}_s": (perf_counter() - began - first) / 5,
                    f"{name}_first_s": first,
                }
            run.table("evodcinv", rows := [*rows, row])


def _by_us(curve: fwi.Curve, thickness: np.ndarray, shear: tuple[float, float], seed: int) -> float:
    layers = len(thickness) + 1
    bounds = fwi.Bounds(
        interfaces=thickness.cumsum(axis=0),
        shear_velocity=[shear] * layers,
        poisson=[(0.2, 0.49)] * layers,
        density=2000,
    )
    return curve_misses(fwi.invert(fwi.Problem(bounds=bounds, curves=curve), seed=seed))


def _by_evodcinv(method: str, curve: fwi.Curve, thickness: np.ndarray, shear: tuple[float, float], seed: int) -> Any:
    """With 10,000 models. "cpso" is the optimiser of its manual, and "de" did best of the four that were tried."""
    import evodcinv as peer

    np.Inf = np.inf  # noqa: NPY201  (it still uses this name)
    earth, order = peer.EarthModel(), np.argsort(1 / curve.frequency)
    for ends in [*thickness, (1.0, 1.0)]:
        earth.add(peer.Layer(np.divide(ends, 1e3), np.divide(shear, 1e3), [0.2, 0.49]))
    options = {"popsize": 50, "maxiter": 200, "seed": seed}
    earth.configure(method, "rmse", density=lambda _: 2.0, optimizer_args=options)
    picks = [1 / curve.frequency[order], curve.velocity[order] / 1e3]
    return earth.invert([peer.Curve(*picks, 0, "rayleigh", "phase", uncertainties=curve.error[order] / 1e3)]).misfit


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__, ["field", "evodcinv"])
    for part in (field, evodcinv):
        if part.__name__ in run.parts:
            part(run)
