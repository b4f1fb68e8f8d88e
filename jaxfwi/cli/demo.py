"""`jaxfwi demo`: inversions whose answers are known."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import jaxfwi as fwi
from jaxfwi.cli import folders
from jaxfwi.cli.claims import check_owners, claimed
from jaxfwi.cli.console import note, running
from jaxfwi.cli.inverting import invert_job
from jaxfwi.earth.grid import leading_property
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.errors import InputError, one_of
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.wording import cost_of
from jaxfwi.jobs.demos import GATHERS, LINES, PAPER
from jaxfwi.jobs.job import Job
from jaxfwi.jobs.schema import parse
from jaxfwi.provenance import fingerprint
from jaxfwi.tables import Table, counted

_SUCCESS = 0.04  # the error in every parameter that the paper counts as a success
_NOISE = 0.1  # of a gather's RMS
_HEADER = ["", "truth", "found", "error"]

Compared = dict[str, tuple[float, float]]  # the true and the found value, by name


def demo(name: str, out: Path | None, json: bool, quiet: bool) -> None:
    paper = one_of("demo", name, ["paper", *GATHERS, *LINES]) == "paper"
    out = folders.output_folder(Path("demo" if paper else f"demo-{name}"), out)
    path = out / f"{name}.toml"
    job = Job(parse(PAPER, "demo"), PAPER, Path()) if paper else _recorded(path, *(GATHERS | LINES)[name])
    text: Callable[..., str] = _against_the_paper if paper else _against_the_grid if job.is_2d else _against_the_earth
    with running(job, out, json, quiet) as command:
        if not paper:
            command.announce(f"Made {out / 'traces.sgy'} from a known earth, with {_NOISE:.0%} noise.")
        invert_job(command, partial(text, job.truth), units=not paper)
    if not paper:
        note(f"The job is {path}. Copy it and adapt it to your own data, then run jaxfwi invert on it.")


def _recorded(
    path: Path, text: str, survey: fwi.Survey | fwi.Survey2D, make: Callable[[], fwi.GridModel] | None = None
) -> Job:
    """Write the job to `path`, and beside it the noisy traces that `survey` records over its truth, or a grid."""
    out = path.parent
    job = Job(parse(text, path.name), text, out)
    truth = (grid := make and make()) or job.truth
    if not path.exists():
        check_owners(out, "inversion")
    elif not path.is_file() or path.read_bytes().splitlines() != text.encode().splitlines():
        raise InputError(f"{path} is not the demo's own job, and was not changed. Choose another folder with --out.")
    with claimed(out, "simulation", fingerprint([truth, survey])):
        traces = fwi.simulate(truth, survey)
        noise = np.random.default_rng(0).normal(size=traces.shape)
        traces = traces + _NOISE * traces.std(axis=-1 if grid else None, keepdims=True) * noise
        if grid:
            fwi.write_model(out / "truth.nc", grid)
        folders.write_recorded(out / "traces.sgy", traces, survey)
        folders.write_text(path, text)
    return job


def _against_the_paper(truth: LayeredModel, result: Result) -> str:
    names = ["upper velocity", "lower velocity", "interface depth"]
    true, found = ([*model.velocity, *model.interfaces] for model in (truth, result.model))
    compared = dict(zip(names, zip(true, found, strict=True), strict=True))
    notes = _notes(result)
    if np.allclose(found, true, rtol=_SUCCESS, atol=0):
        notes.append(f"The model is recovered: the paper's test is that every error is within {_SUCCESS:.0%}.")
    else:
        notes.append(f"{result.message} An error is past the paper's {_SUCCESS:.0%}.")
    title = f"{result.title}: two layers from one trace, by {result.method}. Its values have no units."
    return Table(title, _HEADER, _rows(compared, decimals=4), notes).text()


def _against_the_earth(truth: LayeredModel, result: Result) -> str:
    """The count of layers was not given, so each true layer is compared at its middle, with whatever is there."""
    quantity, model = "velocity" if truth.shear_velocity is None else "shear_velocity", result.model
    edges = np.array([0, *truth.interfaces, 1.2 * truth.interfaces[-1]])  # the last layer is judged near its top
    compared: Compared = {}
    for layer, middle in enumerate((edges[:-1] + edges[1:]) / 2):
        if layer > 0 and model.layers > 1:
            nearest = model.interfaces[np.abs(model.interfaces - edges[layer]).argmin()]
            compared[f"top of layer {layer + 1} (m)"] = edges[layer], nearest
        true, found = (float(each.velocity_at(middle, quantity)) for each in (truth, model))
        compared[f"{PROPERTIES[quantity].words} of layer {layer + 1} (m/s)"] = true, found
    reach = f"The data see down to {result.reach:.0f} m."
    if quantity == "shear_velocity":
        reach += f" Vs30, the average shear velocity to {SITE_DEPTH:g} m, assumes that the last layer goes on."
        true, found = (float(each.average(SITE_DEPTH, quantity)) for each in (truth, model))
        compared["Vs30 (m/s)"] = true, found
    title = f"{result.title}: the search chose {counted(model.layers, 'layer')}, and the truth has {truth.layers}."
    return Table(title, _HEADER, _rows(compared, decimals=2), [reach, *_notes(result)]).text()


def _against_the_grid(truth: fwi.GridModel, result: Result) -> str:
    model = result.model
    name, wet = leading_property(model), result.bounds.water
    errors = np.abs(getattr(model, name) / truth.velocity_at(x=model.x, z=model.z[:, None], quantity=name) - 1)
    where, cells = ("Below the water", model.z > wet) if wet else ("Where the data see", result.seen)
    return f"{result}\n{where}, the model is {errors[cells].mean():.1%} from the truth on average."


def _rows(compared: Compared, decimals: int) -> list[list[str]]:
    return [
        [name, f"{true:.{decimals}f}", f"{found:.{decimals}f}", f"{abs(found / true - 1):.2%}"]
        for name, (true, found) in compared.items()
    ]


def _notes(result: Result) -> list[str]:
    return [cost_of(result), *(f"Warning: {text}" for text in result.warnings)]
