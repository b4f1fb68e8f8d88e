"""Gathers from PyGRT (Zhu Dengda's generalised reflection and transmission code), in our units and conventions."""

import importlib.util
import tempfile
from pathlib import Path

import numpy as np

import jaxfwi as fwi

HAMMER = fwi.Survey(
    0, 0, fwi.Ricker(20), 0.001, 1000, True, offsets=np.arange(10, 58, 2), source_type="force", sensor="velocity"
)
SOIL = fwi.LayeredModel([360, 1000, 1400, 1400], [2, 6, 14], 1800, shear_velocity=[80, 120, 180, 360])


def installed(package: str) -> bool:
    found = importlib.util.find_spec(package) is not None
    if not found:
        print(f"{package} is skipped, because it is not installed.")
    return found


def relative_errors(found: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """(traces,) the L2 norm of each trace's error, over that of the trace."""
    return np.linalg.norm(found - exact, axis=-1) / np.linalg.norm(exact, axis=-1)


def pygrt_traces(
    model: fwi.LayeredModel,
    survey: fwi.Survey,
    *,
    records: float,
    zeta: float,
    highest: float = 3.6,
    **integration: float,
) -> np.ndarray:
    """(traces, samples) for a survey with a Ricker wavelet, whose peak frequency is the reference for Q.

    PyGRT computes so many `records` of time, damped by exp(−πζ) over them, up to `highest` times the peak frequency.
    `integration` holds its own options for the wavenumbers. No scale or shift is fitted.
    """
    import pygrt
    from obspy.io.sac import SACTrace

    samples, peak = 2 * round(records * survey.samples / 2), survey.wavelet.frequency
    period = samples * survey.dt
    top = np.floor(highest * peak * period) / period
    s = np.pi * (zeta + 2j * np.arange(samples // 2 + 1)) / period
    time = survey.dt * np.arange(samples)
    damping = np.exp(-s[0].real * time)

    # Its Q law is ours to first order in 1/Q, about its highest frequency. Make the two agree at the wavelet's peak.
    gamma = np.zeros(model.layers) if model.q is None else np.arctan(1 / model.q) / np.pi
    centre = s[0].real + 2j * np.pi * peak
    ours = (centre / (2 * np.pi * peak)) ** gamma * np.cos(np.pi * gamma / 2)
    slope = np.log(centre / (2 * np.pi * top)) / np.pi
    scale, loss = ours.real - ours.imag * slope.real / slope.imag, ours.imag / slope.imag
    q = np.divide(scale, loss, out=np.full(model.layers, 1e12), where=loss > 0)
    law = scale[:, None] + loss[:, None] * np.log(s / (2 * np.pi * top)) / np.pi
    shear = np.zeros(model.layers) if model.shear_velocity is None else model.shear_velocity
    thickness = np.append(np.diff(model.interfaces, prepend=0), 0)
    table = np.transpose([thickness, model.velocity * scale, shear * scale, model.density, q * 1e3, q * 1e3]) / 1e3

    force, pressure = survey.source_type != "explosion", survey.sensor == "pressure"
    kind = {"explosion": "EX", "force": "VF", "transverse": "HF"}[survey.source_type]
    at_source = np.searchsorted(model.interfaces, survey.source, side="right")
    # From 1e-15 cm/dyne to m/N, or from 1e-20 cm/(dyne cm) to m/(N m) with the moment α²f/s².
    source = 1e-12 if force else 1e-15 * (model.velocity[at_source] * law[at_source] / s) ** 2
    source = source * np.fft.rfft(survey.wavelet.source(time) * damping) * survey.dt
    depths, offsets = np.unique(survey.receivers), np.unique(survey.offsets)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/earth", table)
        boundary = "free" if survey.free_surface else "halfspace"
        pygrt.PyModel1D(grn=f"{folder}/out", modelpath=f"{folder}/earth", topbound=boundary).greenfn(
            depsrc=survey.source / 1e3,
            deprcv=depths / 1e3,
            dists=offsets / 1e3,
            nt=samples,
            dt=survey.dt,
            freqband=(-1, top + 1e-6 / period),
            zeta=zeta,
            keepAllFreq=True,
            skipImagComps=True,
            calc_upar=pressure,
            gf_source=[kind],
            nthreads=1,
            print_log=False,
            **integration,
        )
        runs = {
            tuple(np.round(1e3 * np.array(p.name.split("_")[2:], float), 3)): p for p in Path(folder).glob("out/*_*")
        }

        def spectrum(depth: float, offset: float) -> np.ndarray:
            def read(name: str) -> np.ndarray:
                path = runs[round(depth, 3), round(offset, 3)] / f"{name}.sac"
                return np.fft.rfft(SACTrace.read(str(path)).data.astype(float))

            if survey.sensor == "transverse":
                return s * read(f"{kind}T")
            if not pressure:  # its Z points up
                return s * (read(f"{kind}R") if survey.sensor == "radial" else -read(f"{kind}Z"))
            at = np.searchsorted(model.interfaces, depth, side="right")
            bulk = model.density[at] * (model.velocity[at] ** 2 - 4 / 3 * shear[at] ** 2) * law[at] ** 2
            return -bulk * ((read(f"z{kind}Z") + read(f"r{kind}R")) / 1e3 + read(f"{kind}R") / offset)

        spectra = np.array([spectrum(*place) for place in zip(survey.receivers, survey.offsets, strict=True)])
    return (np.fft.irfft(spectra * source) / damping)[:, : survey.samples]
