"""Solid ground in two dimensions, from a line of hammer shots."""

import itertools
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from trace_files import seg2

import jaxfwi as fwi
from jaxfwi.earth.solid_parameterisation import SolidParameterisation
from jaxfwi.inversion.problem import posed
from jaxfwi.objective.land_line.tasks import Task
from jaxfwi.objective.land_line.term import LandLine
from jaxfwi.posterior.bedded_ground import BeddedGround
from jaxfwi.posterior.solid_section import BandedPosterior

SHEAR, BAND = "shear_velocity", (12, 32)
SH, P_SV = {"source_type": "transverse", "sensor": "transverse"}, {"source_type": "force", "sensor": "velocity"}
BOUNDS = fwi.GridBounds(width=36, depth=10, shear_velocity=(120, 700), q=(5, 100), density=1800)
SOLVER = fwi.SpectralElements(tolerance=0.1, reference_frequency=20.0)


def ground(width=36, elevation=None):
    z, x = np.mgrid[0:10.1:0.5, 0 : width + 0.1 : 1]
    shear = np.where(z < 4 + np.sin(x / 8), 180 + 6 * z, 400)
    return fwi.GridModel(2.2 * shear, (0.5, 1), density=1800, shear_velocity=shear, q=25, elevation=elevation)


def survey(how=SH, shots=(1, 12, 24, 35), geophones=None):
    geophones = np.arange(2.5, 34, 2) if geophones is None else geophones
    return fwi.Survey2D(np.array(shots)[:, None], 0, geophones, 0, fwi.Ricker(16), 0.005, 100, True, **how)


def problem_of(traces, line=None, bounds=BOUNDS, **given):
    return fwi.Problem(traces, replace(line or survey(), wavelet="estimate"), bounds, SOLVER, band=BAND, **given)


def made(truth, line):
    return np.asarray(fwi.simulate(truth, line, replace(SOLVER, tolerance=0.03)), float)


def assert_right(result, truth):
    model, seen = result.model, result.seen
    true = truth.velocity_at(x=model.x, z=model.z[:, None], quantity=SHEAR)
    assert result.converged and result.reach > 4 and seen[0].mean() > 0.6
    assert abs(model.shear_velocity / true - 1)[seen].mean() < 0.08
    assert ((result.low.shear_velocity <= true) & (true <= result.high.shear_velocity))[seen].mean() > 0.8
    exact = 1 / np.mean(1 / truth.velocity_at(x=model.x, z=np.arange(0.05, 4, 0.1)[:, None], quantity=SHEAR), axis=0)
    low, median, high = result.average(4, SHEAR).to_numpy().T
    assert np.quantile(abs(median / exact - 1)[seen[0]], 0.9) < 0.05 and ((low < exact) & (exact < high)).mean() > 0.8


@pytest.fixture(scope="module")
def traces():
    return made(ground(), survey())


@pytest.fixture(scope="module")
def problem(traces):
    return problem_of(traces)


@pytest.fixture(scope="module")
def result(problem):
    return fwi.invert(problem, seed=0)


def test_love_waves_give_the_section_with_no_start(result):
    assert_right(result, ground())
    assert result.method == "two-grid" and result.phases["swarm"].evaluations > 40


def test_a_section_has_a_vs30_along_it_and_is_saved_whole(result, tmp_path):
    sites = result.sites
    assert result.site is None and (sites.measured_to < 30).all() and "Along the line, Vs30" in repr(result)
    assert (sites.low < 360).all() and (sites.high > 360).all() and all("CD" in each for each in sites.asce_7_22)
    result.save(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(fwi.load(tmp_path / "result.nc").sites, sites)
    fwi.write_model(tmp_path / "cells.csv", result)
    cells = pd.read_csv(tmp_path / "cells.csv").pivot(index="z", columns="x", values="shear_velocity_high")
    np.testing.assert_allclose(cells, result.high.shear_velocity, 1e-6)
    fwi.write_model(tmp_path / "shear.sgy", result, SHEAR)
    np.testing.assert_allclose(fwi.read_traces(tmp_path / "shear.sgy").data.T, result.model.shear_velocity, 1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_gains_wavelets_triggers_and_a_reversed_geophone_are_allowed_for(traces, problem, seed):
    rng, frequency = np.random.default_rng(seed), np.fft.rfftfreq(400, 0.005)
    sources = np.exp(-2j * np.pi * frequency * rng.uniform(0, 0.03, (4, 1, 1))) / (
        1 + 1j * frequency / rng.uniform(20, 90)
    )
    gains = np.exp(0.3 * rng.normal(size=(16, 1)))
    gains[rng.integers(4, 12)] *= -1
    recorded = np.fft.irfft(np.fft.rfft(traces, 400) * sources)[..., :100] * gains * rng.uniform(1, 9, (4, 1, 1))
    with pytest.warns(fwi.InputWarning, match="opposite sign"):
        assert problem_of(recorded).evaluate(ground()) < 0.02
    assert problem.evaluate(ground()) < 0.01 < 0.1 < problem.evaluate(replace(ground(), shear_velocity=260))


def test_three_ways_to_the_gradient_agree(problem):
    built, rng = posed(problem), np.random.default_rng(0)
    grid, line = built.parameterisation, built.data_term.forward
    point = grid.from_model(ground()) + 0.03
    value, gradient = problem.objective.value_and_grad(point)
    direction = 1 + 0.3 * rng.normal(size=len(point))
    ahead, behind = problem.objective(point + 1e-4 * np.array([direction, -direction]))
    assert gradient @ direction == pytest.approx((ahead - behind) / 2e-4, rel=0.03)
    slopes = np.zeros(len(point))
    for axes, _, slope in line.normal_equations(grid, point, line.fit(grid.to_model(point))):
        slopes[axes] += 2 * slope
    np.testing.assert_allclose(slopes, gradient, atol=0.01 * abs(gradient).max())
    traced = jax.value_and_grad(problem.objective)(point)
    np.testing.assert_allclose(np.append(*traced), np.append(value, gradient), atol=1e-3 * abs(gradient).max())


@pytest.mark.parametrize("seed", range(6))
def test_any_point_is_an_earth_within_the_bounds_and_can_be_found_again(seed):
    rng = np.random.default_rng(seed)
    ranges = {"poisson": [None, 0.3, (0.2, 0.49)][seed % 3], "q": [None, 20, (5, 80)][seed // 2]}
    nodes = tuple(rng.integers(1, 5, 2)) if seed % 2 else None
    bounds = fwi.GridBounds(None, *rng.uniform([20, 5], [200, 30]), shear_velocity=(90, 900), nodes=nodes, **ranges)
    grid = SolidParameterisation.of(bounds, rng.uniform(1, 5), rng.uniform(0.5, 4), love=False)
    model = replace(grid.to_model(point := rng.uniform(0.3, 0.7, grid.dimensions)))
    assert model.shear_velocity.min() > 90 and model.shear_velocity.max() < 900
    assert model.x[-1] >= bounds.width and model.z[-1] >= bounds.depth and len(set(grid.names)) == len(point)
    np.testing.assert_allclose(grid.to_model(grid.from_model(model)).shear_velocity, model.shear_velocity, 0.06)

    prior, direction = BeddedGround(grid, 10.0), rng.normal(size=len(point))
    curvature, gradient = prior.near(point)
    rise = (prior.cost(point + 1e-6 * direction) - prior.cost(point - 1e-6 * direction)) / 2e-6
    assert gradient @ direction == pytest.approx(rise, rel=1e-4, abs=1e-6)
    axes = rng.permutation(len(point))[: len(point) // 2 + 1]
    jacobian, dense = rng.normal(size=(len(axes), 5)), curvature.toarray() + np.eye(len(point))
    dense[np.ix_(axes, axes)] += 3 * jacobian @ jacobian.T
    (local := BandedPosterior(curvature, gradient.copy())).add([(axes, jacobian @ jacobian.T, 0 * axes)], 3)
    np.testing.assert_allclose(local.step(point, 1), -np.linalg.solve(dense, gradient), atol=2e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"traces": (1, 32)}, "too few shots.*without --2d"),
        ({"bounds": replace(BOUNDS, width=20)}, "outside the model"),
        ({"bounds": replace(BOUNDS, water=2)}, "water"),
        ({"bounds": replace(BOUNDS, elevation=[(0, 0), (10, 0), (14, 20)])}, "too steep"),
        ({"bounds": fwi.GridBounds((100, 900), 36, 10)}, "shear_velocity"),
        ({"survey": replace(survey(), free_surface=False)}, "free_surface"),
        ({"solver": fwi.Reflectivity()}, "SpectralElements"),
        ({"mute": 340}, "spectra"),
        ({"band": (0.1, 0.3)}, "band"),
    ],
)
def test_bad_input_is_refused(problem, change, words):
    with pytest.raises(fwi.InputError, match=words):
        replace(problem, **change)


def write_shots(traces, line, across=0.0, heights=None):
    """As SEG-2. `across` and `heights` are functions of distance along the line, or 0."""

    def place(x):
        return f"{x} {across and across(x)} {heights(x) if heights else 0}"

    for shot, (source, own) in enumerate(zip(line.source_x.ravel(), traces, strict=True)):
        common = [f"SAMPLE_INTERVAL {line.dt}", f"SOURCE_LOCATION {place(source)}", "UNITS METERS"]
        notes = [
            [*common, f"RECEIVER_LOCATION {place(x)}", f"CHANNEL_NUMBER {n + 1}"] for n, x in enumerate(line.receiver_x)
        ]
        Path(f"{shot}.dat").write_bytes(seg2(own / abs(own).max(), notes.__getitem__))


def test_init_knows_a_land_line_and_its_relief_and_refuses_a_crooked_one(jaxfwi):
    from jaxfwi.jobs.job import Job

    line = survey(shots=(1, 8, 18, 28, 35))
    write_shots(traces := made(ground(), line), line, heights=lambda x: 120 + 0.05 * x)
    assert "add --2d" in jaxfwi("init", "*.dat", "--out", "layers.toml").err
    jaxfwi("init", "*.dat", "--2d")
    Path("job.toml").write_text(Path("job.toml").read_text().replace('sensor = "velocity"', 'sensor = "transverse"'))
    problem = Job.read(Path("job.toml")).problem
    model = problem.objective.model(np.full(problem.objective.dimensions, 0.5))
    assert problem.survey.source_type == "transverse" and problem.point_sources
    assert np.interp([5, 25], model.x + 1, model.elevation) == pytest.approx([120.25, 121.25], abs=0.02)
    assert "too few shots" in jaxfwi("init", "0.dat", "--2d", "--out", "one.toml", status=2).err

    write_shots(traces, line, across=lambda x: abs(x - 18))
    assert "too crooked" in jaxfwi("init", "*.dat", "--2d", "--out", "bent.toml", status=2).err


@pytest.mark.slow
def test_rayleigh_waves_under_relief_with_noise():
    truth, line = ground(elevation=50 + np.sin(np.arange(37) / 7)), survey(P_SV, shots=(1, 8, 15, 22, 29, 35))
    traces = made(truth, line)
    traces += 0.1 * traces.std(axis=-1, keepdims=True) * np.random.default_rng(0).normal(size=traces.shape)
    hilly = replace(BOUNDS, elevation=np.column_stack([truth.x, truth.elevation]))
    assert_right(result := fwi.invert(problem_of(traces, line, hilly), seed=0), truth)
    assert result.model.elevation.max() == pytest.approx(51, abs=0.05)


@pytest.mark.slow
def test_level_ground_from_the_layered_solvers_point_sources_comes_back_level():
    layers, line = fwi.LayeredModel([400, 800], [4], 1800, 25, shear_velocity=[190, 400]), survey(P_SV)
    offsets = abs(line.receiver_x - line.source_x).ravel()
    gather = fwi.Survey(0, 0, line.wavelet, line.dt, line.samples, True, offsets=offsets, **P_SV)
    traces = fwi.simulate(layers, gather, fwi.Reflectivity(reference_frequency=20.0))
    result = fwi.invert(problem_of(traces, line, point_sources=True), seed=0)
    assert result.average(5, SHEAR)["median"][result.seen[0]].to_numpy() == pytest.approx(
        layers.average(5, SHEAR), 0.03
    )


@pytest.mark.slow
def test_a_rolling_line_is_cut_into_stretches_that_do_not_grow_with_it():
    shots = np.arange(1, 150, 7)
    line = survey(shots=shots, geophones=(shots[:, None] // 2 * 2 - 15).clip(0, 120) + 0.5 + np.arange(0, 31, 2))
    problem = problem_of(made(truth := ground(152), line), line, replace(BOUNDS, width=152))
    tasks = posed(problem).data_term.forward._tasks
    assert max(np.ptp(task.stretch) for task in tasks) < 110
    assert_right(fwi.invert(problem, seed=0), truth)


@pytest.mark.slow
def test_noise_alone_and_bounds_that_miss_the_ground_do_not_pass(traces):
    noise = fwi.invert(problem_of(np.random.default_rng(0).normal(size=traces.shape)), seed=0)
    fast = fwi.invert(problem_of(traces, bounds=replace(BOUNDS, shear_velocity=(300, 900))), seed=0)
    assert not noise.converged and noise.sites is None and not fast.converged


@pytest.mark.slow
def test_a_stopped_search_gives_its_best_and_resumes(problem, result, tmp_path, monkeypatch):
    real, calls = LandLine.normal_equations, itertools.count(1)

    def stopping(*arguments):
        if next(calls) == 4:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(LandLine, "normal_equations", stopping)
    stopped = fwi.invert(problem, seed=0, out=tmp_path)
    assert stopped.status == "interrupted" and result.misfit < stopped.misfit < 0.2
    resumed = fwi.invert(problem, seed=0, out=tmp_path)
    np.testing.assert_allclose(resumed.model.shear_velocity, result.model.shear_velocity, 1e-6)
    assert next(calls) - 1 == result.gradient_evaluations + 3  # the one that was stopped, and each result's intervals


@pytest.mark.slow
def test_dask_gives_the_same_section(problem, result, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster, set_as_default=False) as client:
        monkeypatch.setattr(Task, "_system", None)  # so only the workers can solve
        shared = fwi.invert(problem, seed=0, client=client)
    np.testing.assert_allclose(shared.model.shear_velocity, result.model.shear_velocity, 1e-3)


@pytest.mark.slow
def test_swarms_descents_and_studies_take_the_same_problem(problem, result):
    few = replace(problem, bounds=replace(BOUNDS, nodes=(3, 1), q=25))
    assert fwi.invert(few, "pso-kmeans-anms", seed=0, max_evaluations=150).misfit < 0.2
    start = replace(ground(), shear_velocity=1.06 * ground().shear_velocity)
    assert fwi.invert(problem, "lbfgs", start=start, iterations=6).misfit < problem.evaluate(start) / 2
    study = fwi.study(problem, ground(), ["two-grid"], runs=1, within=0.1)
    assert study.runs.success.all()


@pytest.mark.slow
def test_a_borehole_counts_in_the_section_and_in_its_intervals(problem, result):
    row, column = -2, len(result.model.x) // 2
    log = fwi.Observations([500.0], lambda model: model.shear_velocity[row, column][None], error=3)
    joint = fwi.invert(replace(problem, observations=log), start=result)
    assert joint.model.shear_velocity[row, column] == pytest.approx(500, abs=10)
    alone, known = (
        each.high.shear_velocity[row, column] / each.low.shear_velocity[row, column] for each in (result, joint)
    )
    assert known < alone and abs(result.model.shear_velocity[row, column] - 500) > 30


@pytest.mark.slow
def test_the_demo_saves_its_section_and_reports_it(jaxfwi):
    assert "Along the line, Vs30" in jaxfwi("demo", "land-2d", "--out", "demo").out
    assert_right(fwi.load("demo"), fwi.read_model("demo/truth.nc"))
    assert all(Path("demo", name).exists() for name in ("model.nc", "model.csv", "shear_velocity.sgy", "vs30.csv"))
    jaxfwi("report", "demo")
    assert "ASCE 7-22" in Path("demo/report.html").read_text(encoding="utf-8")
