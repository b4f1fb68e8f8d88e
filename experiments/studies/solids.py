"""Solids in two dimensions against independent answers, at default settings and with no scale fitted; and the search
for layers from Love waves.

Seeds below 2000 were used for tuning. `varied` needs Deepwave, and keeps its runs in the output folder.
"""

import sys
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxfwi as fwi
from experiments.studies import ground
from experiments.support import elastic_peers
from experiments.support.common import ROOT, Experiment
from experiments.support.field_records import REFERENCE, at_frequency
from experiments.support.gather_peers import installed, relative_errors
from experiments.support.land_earths import hammer_line, layered_ground, varied_ground

sys.path.append(str(ROOT / "tests"))
import line_force

BLIND = 2000


def errors(found: np.ndarray, exact: np.ndarray) -> dict[str, float]:
    each = 100 * relative_errors(found, exact)
    return {
        "all_%": 100 * relative_errors(found.ravel(), exact.ravel()),
        "rms_%": np.mean(each**2) ** 0.5,
        "worst_%": each.max(),
    }


def random_line(rng: np.random.Generator, sensor: str) -> fwi.Survey2D:
    """One shot into 24 geophones, the nearest of them 1 to 6 m away."""
    source = rng.uniform(2, 10)
    line = hammer_line([source], source + rng.uniform(1, 6) + rng.uniform(1, 2.2) * np.arange(24), sensor)
    return replace(line, wavelet=fwi.Ricker(rng.uniform(12, 28)), samples=rng.integers(300, 450))


def layers(run: Experiment) -> None:
    rows = []
    for seed in range(BLIND, BLIND + run.size(30, 1)):
        rng, wet, attenuating = np.random.default_rng(seed), bool(seed % 2), seed % 4 > 1
        model, exact = line_force.on_a_grid(layered_ground(rng, wet, attenuating), 70, 25, 0.25)
        line = random_line(rng, ["velocity", "radial", "velocity", "transverse", "velocity"][seed % 5])
        row = {"seed": seed, "layers": exact.layers, "wet": wet, "q": attenuating, "sensor": line.sensor}
        rows.append(row | errors(fwi.simulate(model, line), line_force.layered(exact, line)))
    run.table("layers", rows)


def half_spaces(run: Experiment) -> None:
    """Under a tilted surface, and with SH waves in closed form."""
    rows = []
    for seed in range(BLIND, BLIND + run.size(12, 1)):
        rng = np.random.default_rng(seed)
        shear, angle = rng.uniform(120, 300), np.radians(rng.uniform(-45, 45))
        exact = fwi.LayeredModel([1600 if seed % 2 else shear * rng.uniform(1.6, 2.5)], [], 1800, shear_velocity=shear)
        level = line_force.on_a_grid(exact, 70, 20, 0.5)[0]
        model, line, sh = (
            replace(level, elevation=np.tan(angle) * level.x),
            *(random_line(rng, each) for each in ("velocity", "transverse")),
        )
        line = replace(line, source_x=line.source_x * np.cos(angle), receiver_x=line.receiver_x * np.cos(angle))
        sh = replace(sh, source_z=rng.uniform(0, 8) * (seed % 2), receiver_z=rng.uniform(0, 15, 24) * (seed % 3 > 0))
        row = {"seed": seed, "degrees": np.degrees(angle), "wet": bool(seed % 2)}
        rows.append(row | {"kind": "tilted"} | errors(fwi.simulate(model, line), line_force.tilted(exact, line, angle)))
        rows.append(
            row | {"kind": "SH", "degrees": 0} | errors(fwi.simulate(level, sh), line_force.transverse(sh, shear, 1800))
        )
    run.table("half_spaces", rows)


def varied(run: Experiment) -> None:
    """Against Deepwave. Its error goes as the square of its spacing, so two runs give the limit (Richardson)."""
    rows, line = [], hammer_line([9], np.arange(4, 58, 2), "velocity")
    for seed in range(BLIND, BLIND + 3) if not run.quick and installed("deepwave") else ():
        model, runs = varied_ground(seed, 60), []
        for spacing in (1 / 8, 1 / 4), (1 / 16, 1 / 8):
            if not (path := run.out / f"deepwave-{seed}-{spacing[0]}.npy").exists():
                # Wet layers make its absorbing edges unstable, unless those damp plainly too. So they are put far off.
                margin = round(10 / model.spacing) * (seed % 3 == 1)
                arrays = {
                    name: np.pad(getattr(model, name), [(0, 0), (margin, margin)], "edge")
                    for name in ("velocity", "density", "shear_velocity")
                }
                moved = replace(
                    line,
                    source_x=line.source_x + margin * model.spacing,
                    receiver_x=line.receiver_x + margin * model.spacing,
                )
                mesh = elastic_peers.Staggered(
                    replace(model, **arrays), moved, spacing, (4, 4), round(16 / spacing[1]), 0.03 * bool(margin)
                )
                np.save(path, mesh.resampled(elastic_peers.deepwave(mesh)()))
            runs.append(np.load(path))
        limit, found = (4 * runs[1] - runs[0]) / 3, fwi.simulate(model, line)
        peers = {"finer_run_%": errors(runs[1], limit)["rms_%"], "from_finer_run_%": errors(found, runs[1])["rms_%"]}
        rows.append({"seed": seed} | errors(found, limit) | peers)
    run.table("varied", rows)


def derivatives(run: Experiment) -> None:
    """With relief and Q: reciprocity; and a Jacobian by 12 nodes, and a gradient, against differences."""
    rows = []
    for seed in range(BLIND, BLIND + run.size(8, 0)):
        rng, sensor = np.random.default_rng(seed), ["velocity", "transverse", "radial", "velocity"][seed % 4]
        model = varied_ground(seed, 30, 10, 0.5)
        model = replace(model, q=rng.uniform(8, 40), elevation=rng.uniform(0, 1) * np.sin(model.x / rng.uniform(3, 8)))
        line = replace(
            hammer_line(rng.uniform(0, 30, rng.integers(1, 4)), rng.uniform(0, 30, rng.integers(2, 8)), sensor),
            samples=150,
        )
        line = replace(
            line, source_z=rng.uniform(0, 4) * (seed % 3 == 0), receiver_z=rng.uniform(0, 6) * (seed % 5 == 0)
        )

        def traces(nodes: Any, model: fwi.GridModel = model, line: fwi.Survey2D = line) -> Any:
            factors = jnp.exp(jax.image.resize(nodes, model.velocity.shape, "linear"))
            return fwi.simulate(replace(model, shear_velocity=model.shear_velocity * factors), line)

        nodes, direction = jnp.zeros((3, 4)), rng.normal(size=(3, 4))
        # A longer step more often spans two meshes, whose traces differ by about 0.1%.
        difference = (traces(1e-4 * direction) - traces(-1e-4 * direction)) / 2e-4
        weights = difference / np.linalg.norm(difference) / np.linalg.norm(difference)
        gradient = jax.grad(lambda nodes, f=traces, w=weights: jnp.vdot(f(nodes), w))(nodes)
        row = {"seed": seed, "sensor": sensor, "gradient_%": 100 * abs(float(jnp.vdot(gradient, direction)) - 1)}
        row["jacobian_%"] = errors(np.tensordot(jax.jacfwd(traces)(nodes), direction), difference)["all_%"]
        if sensor != "radial":
            swapped = replace(
                line,
                source_x=line.receiver_x,
                source_z=line.receiver_z,
                receiver_x=line.source_x,
                receiver_z=line.source_z,
            )
            row["reciprocity_%"] = errors(fwi.simulate(model, swapped), fwi.simulate(model, line))["worst_%"]
        rows.append(row)
    run.table("derivatives", rows)


def love_search(run: Experiment) -> None:
    """A record with 5% noise and an unknown wavelet goes through `jaxfwi init`, and is inverted with no edits."""
    rows = []
    for seed in range(BLIND, BLIND + run.size(20, 0)):
        rng = np.random.default_rng(seed)
        while (truth := layered_ground(rng, bool(seed % 2), True)).layers == 1:  # a half-space has no Love waves
            pass
        offsets, how = (
            rng.uniform(2, 6) + rng.choice([1.0, 2.0]) * np.arange(24),
            dict.fromkeys(["source_type", "sensor"], "transverse"),
        )
        survey = fwi.Survey(0, 0, fwi.Ricker(rng.uniform(18, 30)), 0.001, 1000, True, offsets=offsets, **how)
        data = fwi.simulate(truth, survey, fwi.Reflectivity(reference_frequency=REFERENCE))
        data += 0.05 * data.std(axis=1, keepdims=True) * rng.normal(size=data.shape)
        fwi.write_traces(file := run.out / "love.sgy", data, survey.dt, offsets=offsets, sensor="transverse")
        result, row = ground.unedited([file], run.out, seed)
        if result is not None:
            row["error"] = ground.error_of(result, at_frequency(truth, ground.reference_frequency(result)))
        rows.append({"seed": seed, "true_layers": truth.layers} | row | {"message": row["message"][:60]})
    run.table("love_search", rows)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (layers, half_spaces, varied, derivatives, love_search)}
    experiment = Experiment.start(__file__, __doc__, PARTS)
    for part in experiment.parts:
        PARTS[part](experiment)
