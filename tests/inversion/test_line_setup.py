"""How a problem in two dimensions takes its sea floor, its start, its band and its kind of source. Nothing compiles."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import jaxfwi as fwi
from jaxfwi.earth.grid_parameterisation import GridParameterisation
from jaxfwi.inversion.problem import data_term_of, settings_of
from jaxfwi.objective.findings import Scrutiny
from jaxfwi.provenance import fingerprint

BOUNDS = fwi.GridBounds((1450, 4000), 1200, 400, water=70)
LINE = fwi.Survey2D(np.linspace(100, 1100, 3)[:, None], 30, np.arange(0, 1201, 50), 30, "estimate", 0.008, 150)


def direct_waves(line, frequency=6.0):
    delay = 0.2 + np.abs(line.receiver_x - line.source_x)[..., None] / 1500
    return fwi.Ricker(frequency, delay=0).source(line.time - delay)


@pytest.fixture(scope="module")
def problem():
    return fwi.Problem(direct_waves(LINE), LINE, BOUNDS, band=(3, 7))


@pytest.mark.parametrize("seed", range(8))
def test_a_sea_floor_anywhere_in_a_cell_stays_sharp(seed):
    rng = np.random.default_rng(seed)
    floor, rock = rng.uniform(5, 150), rng.uniform(1700, 3500)
    space = GridParameterisation.of(replace(BOUNDS, water=floor), spacing := rng.choice([20, 25, 40]))
    truth = fwi.GridModel(np.where(np.arange(4000)[:, None] / 10 < floor, 1500, rock), 0.1)
    point = space.from_model(truth)
    assert space.values_at(point) == pytest.approx(rock, rel=0.01)
    model = space.to_model(point)
    assert model.velocity_at(x=600, z=floor + spacing * np.array([-0.21, 0.21])) == pytest.approx([1500, rock], 0.01)


def test_a_start_is_read_where_it_lies_and_must_cover_the_line(problem):
    z, x = np.mgrid[200:401:20, -100:1301:20]
    point = problem.objective.point(start := fwi.GridModel(1800 + z + 0.5 * x, 20, origin=(200, -100)))
    assert problem.objective.model(point).velocity_at(x=600, z=320) == pytest.approx(2420, rel=0.005)
    for wrong in [
        fwi.GridModel(start.velocity.T, 20),
        fwi.GridModel(start.velocity, 0.02),
        fwi.GridModel(start.velocity[:, :1], 0.02),
        replace(start, origin=(0, 600)),
    ]:
        with pytest.raises(fwi.InputError, match=r"start: .* transposed, or in km"):
            fwi.invert(problem, "lbfgs", start=wrong)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"density": 2.0}, "not g/cm³"),
        ({"water": [[452000, 50], [453200, 90]]}, "from the model's left edge"),
        ({"water": [[0, 50], [1.2, 90]]}, "from the model's left edge"),
    ],
)
def test_bounds_in_other_units_are_refused(change, words):
    with pytest.raises(fwi.InputError, match=words):
        replace(BOUNDS, **change)


def test_air_is_refused(problem):
    with pytest.raises(fwi.InputError, match="free_surface"):
        problem.evaluate(
            fwi.GridModel(np.full((21, 61), 2000), 20, density=np.where(np.indices((21, 61))[0], 2000, 1.2))
        )


@pytest.mark.parametrize("frequency", [4, 6, 9])
def test_the_band_of_clean_data_holds_their_peak(frequency):
    low, high = settings_of(fwi.Problem(direct_waves(LINE, frequency), LINE, BOUNDS))["band"]
    assert frequency / 2 < low < frequency < 1.2 * frequency < high


def test_the_headers_say_whether_sources_are_points(problem, tmp_path, monkeypatch):
    fwi.write_traces(tmp_path / "line.sgy", direct_waves(LINE), LINE)
    ours = fwi.read_traces(tmp_path / "line.sgy")
    monkeypatch.setattr(
        "jaxfwi.objective.line.term.Line.fitted", lambda line, _: (0, [line.stage.observed()], np.ones((1, 3, 1, 1)))
    )

    def made(stated, **given):
        found = fwi.Problem(replace(ours, point_sources=stated), ours.survey_2d(), BOUNDS, band=(3, 7), **given)
        findings = data_term_of(found).checks.review(None, None, Scrutiny(True, False)).findings
        return settings_of(found).get("point_sources"), any("taken for line" in each.text for each in findings)

    assert ours.point_sources is False
    assert [made(False), made(True), made(None)] == [(None, False), (True, False), (None, True)]
    assert made(True, point_sources=False) == (None, False)
    assert fingerprint(replace(problem, point_sources=False)) == fingerprint(problem)  # as saved studies hold it


def test_a_large_line_is_prepared_in_little_memory_or_refused():
    line = replace(LINE, receiver_x=np.linspace(0, 1200, 400), dt=0.0005, samples=2400)
    traces = direct_waves(line).astype("f4")
    tracemalloc.start()
    fwi.Problem(traces, line, BOUNDS, band=(3, 7), point_sources=True)
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert peak < 8 * traces.nbytes
    with fwi.configure(max_memory_bytes=4 * traces.nbytes), pytest.raises(fwi.InputError, match="to prepare"):
        fwi.Problem(traces, line, BOUNDS, band=(3, 7))
