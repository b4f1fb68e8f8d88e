import warnings
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import BOUNDS, SURVEY, TRUTH, ray_sum

import jaxfwi as fwi
from jaxfwi.plots.report import page
from jaxfwi.posterior import refitting
from jaxfwi.posterior.convergence import Standard

NOISY = ray_sum(TRUTH, SURVEY)
NOISY = NOISY + 0.4 * NOISY.std() * np.random.default_rng(0).normal(size=NOISY.shape)
PAPER = fwi.Problem(NOISY, SURVEY, BOUNDS, fwi.Reflectivity())

# Under water, a bed whose velocity rises by a sixth, too gently to reflect, and then a sharp step.
SHORT = fwi.Survey(10.0, [20.0], fwi.Ricker(15.0), dt=0.004, samples=100)
GRADED = fwi.LayeredModel([1500, *np.linspace(1900, 2200, 30), 2800], np.linspace(80, 230, 31))
OPEN = fwi.Bounds.uniform("auto", (1400, 4000), (30, 600), top_velocity=1500)
BLOCKY = fwi.LayeredModel([1500, 1900, 2420], [80, 219])


@pytest.fixture(scope="module")
def given():
    return fwi.sample(PAPER, TRUTH, seed=0, searches=1)


@pytest.fixture(scope="module")
def graded():
    clean = fwi.simulate(GRADED, SHORT, fwi.Reflectivity())
    return fwi.Problem(clean + 0.02 * clean.std() * np.random.default_rng(0).normal(size=clean.shape), SHORT, OPEN)


@pytest.fixture(scope="module")
def opened(graded):
    return fwi.sample(graded, BLOCKY, seed=0, searches=1, draws=104)


def test_three_parameters_agree_with_a_grid_over_the_closed_form(given):
    draws = given.draws[["velocity_1", "velocity_2", "interface_1"]]
    edges = np.linspace(draws.mean() - 5 * draws.std(), draws.mean() + 5 * draws.std(), 18).T
    grid = np.stack(np.meshgrid(*(edges[:, 1:] + edges[:, :-1]) / 2, indexing="ij"), axis=-1).reshape(-1, 3)
    energy = np.array([((ray_sum(fwi.LayeredModel(p[:2], p[2:]), SURVEY) - NOISY) ** 2).sum() for p in grid])
    weights = (energy / energy.min()) ** (-NOISY.size / 2)
    mean, covariance = np.average(grid, 0, weights), np.cov(grid.T, aweights=weights)
    deviation = np.sqrt(np.diag(covariance))
    assert given.layers == "given" and given.converged
    assert np.abs((draws.mean() - mean) / deviation).max() < 0.15
    assert draws.std().to_numpy() == pytest.approx(deviation, rel=0.1)
    assert draws.corr().to_numpy() == pytest.approx(covariance / np.outer(deviation, deviation), abs=0.1)


@pytest.mark.slow
def test_a_large_record_is_sampled_as_linear_with_much_the_same_band(graded, opened, monkeypatch):
    monkeypatch.setattr(refitting, "_LARGE", 0)
    linear, depths = fwi.sample(graded, BLOCKY, seed=0, searches=1, draws=104), [100, 150, 200]
    assert "taken as linear" in linear.warnings[-1] and linear.evaluations < opened.evaluations
    assert linear.profile(depths).to_numpy() == pytest.approx(opened.profile(depths).to_numpy(), rel=0.04)


@pytest.mark.slow
def test_chains_that_were_reset_are_reported(graded, monkeypatch):
    draw = refitting.RefittingChain.draw

    def from_a_far_better_start(chain):
        chain.start = chain.start._replace(cost=-np.inf)
        draw(chain)

    monkeypatch.setattr(refitting.RefittingChain, "draw", from_a_far_better_start)
    with pytest.warns(RuntimeWarning, match="too short"):
        posterior = fwi.sample(graded, BLOCKY, seed=0, searches=1, draws=8)
    assert posterior.warnings[-1].startswith("8 of the 8 chains slid")


def test_what_the_data_cannot_see_keeps_its_prior():
    bounds = fwi.Bounds([(1, 3), (2, 6), (2, 6)], [(0.2, 0.8), (5, 6)])
    posterior = fwi.sample(replace(PAPER, bounds=bounds), fwi.LayeredModel([2, 4, 3], [0.5, 5.5]), seed=0, searches=1)
    assert posterior.profile(7).iloc[0].to_numpy() == pytest.approx([2.2, 4, 5.8], abs=0.2)
    assert posterior.interface_probability([5, 5.25, 6]).probability.to_numpy() == pytest.approx([0.25, 0.75], abs=0.08)


def test_open_layers_hold_a_gradient_that_the_start_lacks(graded, opened):
    depths = np.arange(85, 300, 5.0)
    band, true = opened.profile(depths), GRADED.velocity_at(depths)
    assert opened.layers == "open" and opened.r_hat < 1.3
    # The drift is shared by all depths, so one draw of noise may put all of them just outside a 90% band.
    assert (np.abs(band["median"] - true) < band.high - band.low).all()
    assert 0.1 < ((band.high - band.low) / true).iloc[-1] < 0.35
    assert np.median(graded.evaluate(opened.models[::13])) < 1.5 * graded.evaluate(GRADED)
    assert opened.interface_probability([70, 90, 190, 260]).probability.round().tolist() == [1, 0, 1]
    assert opened.profile(50).iloc[0].to_numpy() == pytest.approx(1500)


def test_below_the_reach_the_band_is_the_priors(opened):
    ends = np.log(opened.profile(2 * opened.reach).iloc[0] / 1400) / np.log(4000 / 1400)
    assert ends.to_numpy() == pytest.approx([0.05, 0.5, 0.95], abs=0.12)
    assert opened.models.velocity.min().round(6) >= 1400 and opened.models.velocity.max().round(6) <= 4000


def test_a_seed_repeats_and_a_short_run_says_that_it_has_not_converged(graded):
    with pytest.warns(RuntimeWarning, match="NOT converged"):
        first, second = (
            fwi.configure(threads=count)(fwi.sample)(graded, BLOCKY, seed=1, searches=1, draws=2) for count in (1, 2)
        )
    assert np.array_equal(first.models.velocity, second.models.velocity)
    assert not first.converged and "NOT converged" in repr(first)


@pytest.mark.parametrize(("effective", "kept"), [(0, 32), (np.inf, 56)])
def test_by_default_it_draws_until_the_chains_agree_or_the_budget_is_spent(graded, monkeypatch, effective, kept):
    monkeypatch.setattr(refitting.Population, "standard", Standard(32, 1e9, effective))
    monkeypatch.setattr(refitting, "_MOST_DRAWS", 56)
    with warnings.catch_warnings(action="ignore"):
        posterior = fwi.sample(graded, BLOCKY, seed=0, searches=1)
    assert (len(posterior.misfits), posterior.converged) == (kept, not effective)


def test_ctrl_c_keeps_the_draws_so_far(graded, monkeypatch):
    refit = refitting.RefittingChain._refit

    def interrupting(chain):
        if chain.drawn == 2:
            raise KeyboardInterrupt
        return refit(chain)

    monkeypatch.setattr(refitting.RefittingChain, "_refit", interrupting)
    with pytest.warns(RuntimeWarning, match="interrupted"):
        posterior = fwi.sample(graded, BLOCKY, seed=0, searches=1)
    assert "interrupted" in posterior.message and not posterior.converged and 1 <= len(posterior.misfits) <= 16


@pytest.mark.parametrize("name", ["given", "opened"])
def test_a_posterior_is_saved_whole_and_drawn(name, request, tmp_path):
    posterior = replace(request.getfixturevalue(name), title="<script>$x$")
    posterior.save(tmp_path / "posterior.nc")
    loaded = fwi.load(tmp_path / "posterior.nc")
    assert repr(loaded) == repr(posterior) and loaded.draws.equals(posterior.draws)
    data = loaded.to_xarray()
    assert all(variable.dims[:2] == ("chain", "draw") for variable in data.values())
    median = data.velocity.median(["chain", "draw"])
    assert median.to_numpy() == pytest.approx(posterior.profile(data.depth)["median"].to_numpy())
    if name == "opened":
        assert "<script>" not in page(loaded, GRADED)
    else:
        ax = fwi.plots.average(loaded, 1.0, TRUTH, ax=Figure().subplots())
        assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx([loaded.average(1.0)["median"], 8 / 3])


def test_increasing_velocity_stays_so(graded):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        problem = replace(graded, bounds=replace(OPEN, increasing=True))
        posterior = fwi.sample(problem, BLOCKY, seed=0, searches=1, draws=2)
    assert np.diff(posterior.models.velocity).min() > -1e-6
    assert posterior.misfits.max() < 2 * graded.evaluate(GRADED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": "opne"}, "Did you mean 'open'"),
        ({"layers": "given", "drift": 0.1}, "apply only to"),
        ({"draws": 0}, "draws"),
        ({"drift": 15}, "share of the bounds"),
        ({"roughness": (0.1, 0.01)}, "roughness"),
        ({"start": fwi.LayeredModel([2, 9], [0.5])}, "outside the bounds"),
        ({"start": "result.nc"}, "start: expected"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.sample(PAPER, **options)


@pytest.mark.filterwarnings("ignore:Sampling has NOT converged")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_one_model_has_one_reach_however_it_is_asked_for(seed):
    rng = np.random.default_rng(seed)
    well = fwi.Survey(5, np.linspace(80, rng.uniform(250, 400), 4), fwi.Ricker(20), 0.004, 96)
    traces = fwi.simulate(fwi.LayeredModel([2000, 3000], [rng.uniform(120, 220)]), well, fwi.Reflectivity())
    traces = traces + 0.05 * traces.std() * rng.normal(size=traces.shape)
    problem = fwi.Problem(traces, well, fwi.Bounds.uniform(2, (1500, 4000), (50, 400)), fwi.Reflectivity())
    result = fwi.invert(problem, seed=seed)
    reaches = [fwi.sample(problem, start, seed=0, searches=1, draws=16).reach for start in (result, result.model)]
    assert [*reaches, result.reach] == pytest.approx([well.receivers[-1]] * 3)
