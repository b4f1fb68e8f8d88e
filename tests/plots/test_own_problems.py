"""The figures of problems with the user's own data and unknowns."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxfwi as fwi
from jaxfwi.plots import report

X = np.linspace(0, 1, 6)
NAMES = [r"$\nonsense$", "<script>"]  # the first fails if it is typeset


@pytest.fixture(scope="module")
def line():
    first, second = NAMES
    sets = [
        fwi.Observations(1 - X + 0.05 * np.cos(20 * X), lambda p: p[first] + p[second] * X, 0.1, name=first),
        fwi.Observations(np.ones((2, 1, 3)), lambda p: np.full((2, 1, 3), p[first]), 0.2, name=second),
        fwi.Observations(-1.0, lambda p: p[second], 0.3, name="=1+1"),
    ]
    problem = fwi.Problem(bounds=fwi.Parameters({first: (-2, 2), "fixed": 3, second: (-4, 4)}), observations=sets)
    return problem, fwi.invert(problem, seed=0)


@pytest.fixture(scope="module")
def sampled(line):
    return fwi.sample(*line, seed=0, searches=1)


@pytest.fixture
def ax():
    yield (figure := Figure()).subplots()
    figure.draw_without_rendering()


@pytest.fixture
def page(monkeypatch):
    """The report, with its figures made but not rendered, which is slow."""
    monkeypatch.setattr(report, "_image", lambda figure, description: f"<img {description}>")
    return report.page


def test_unknowns_are_drawn_with_their_intervals_within_their_ranges(line, ax):
    found = line[1].parameters
    line[1].plot(ax)
    assert ax.lines[0].get_xdata() * [4, 8] - [2, 4] == pytest.approx(found.value.to_numpy())
    ends = np.array(ax.collections[0].get_segments())[..., 0] * [[4], [8]] - [[2], [4]]
    assert ends == pytest.approx(found[["low", "high"]].to_numpy())


@pytest.mark.parametrize("number", range(3))
def test_observations_of_any_shape_are_drawn_with_their_residuals(line, ax, number):
    values = line[1].fits[number]
    fwi.plots.fit(line[1], observations=values.name if number else None, ax=ax)
    observed, modelled, residual = (
        np.array(each.get_ydata(), float) for each in (*ax.lines, ax.figure.axes[1].lines[0])
    )
    assert observed == pytest.approx(values.observed.ravel())
    assert residual == pytest.approx(observed - modelled[np.isfinite(modelled)])


def test_a_posterior_with_no_model_is_drawn_as_pairs(sampled, ax):
    _, pair, _ = sampled.plot(ax).child_axes
    assert pair.lines[0].get_xydata() == pytest.approx(sampled.draws[NAMES].to_numpy())
    alone = sampled.plot(Figure().subplots(), quantity=NAMES[1])
    assert alone.lines[0].get_xdata()[0] == pytest.approx(sampled.draws[NAMES[1]].median())


def test_the_search_and_the_reports_keep_names_as_text(line, sampled, ax, page):
    problem, result = line
    fwi.plots.swarm(result, problem, ax=ax)
    study = fwi.study(problem, dict(zip(NAMES, [1, -1], strict=True)), ["anms"], runs=1)
    for text in page(result, posterior=sampled), page(study):
        assert "&lt;script&gt;" in text and "<script>" not in text


def test_an_overview_has_a_panel_for_each_set_beside_the_traces(line, hybrid):
    figure = fwi.plots.overview(replace(hybrid, review=hybrid.review._replace(fits=line[1].fits[1:])), figure=Figure())
    assert [ax.get_title() for ax in figure.axes if ax.get_title()] == ["<script>", "=1+1"]
    assert "time (s)" in [ax.get_xlabel() for ax in figure.axes]


def test_a_posterior_of_unknowns_with_a_model_shows_both(page):
    def two_layers(unknowns):
        return fwi.LayeredModel([2000, unknowns["lower"]], [100])

    unknowns = fwi.Parameters({"lower": (2000, 4000)}, two_layers, velocity=(2000, 4000))
    problem = fwi.Problem(bounds=unknowns, observations=fwi.Observations(3000, lambda model: model.velocity[1], 50))
    posterior = fwi.sample(problem, result := fwi.invert(problem, seed=0), seed=0, searches=1)
    assert {"velocity (m/s)", "lower"} < {ax.get_xlabel() for ax in fwi.plots.overview(posterior, figure=Figure()).axes}
    assert "The posterior" in page(result, posterior=posterior)


def test_a_grid_fitted_to_observations_alone(page):
    corner = fwi.Observations([2000, 2500], lambda model: model.velocity[0, :2], 1)
    problem = fwi.Problem(bounds=fwi.GridBounds((1500, 3000), width=100, depth=100), observations=corner)
    result = fwi.invert(problem, seed=0)
    assert "An overview" in page(result)
    with pytest.raises(fwi.InputError, match=r"plots\.convergence"):
        fwi.plots.swarm(result, problem, ax=Figure().subplots())


@pytest.mark.parametrize(
    ("draw", "remedy"),
    [
        (lambda result, _, ax: result.plot(ax, quantity="density"), r"result\.plot\(\)"),
        (lambda result, _, ax: fwi.plots.fit(result, shot=1, ax=ax), "only to traces"),
        (lambda result, _, ax: fwi.plots.fit(result, observations="=1+2", ax=ax), "Did you mean '=1"),
        (lambda result, _, ax: fwi.plots.curves(result, ax=ax), r"plots\.fit"),
        (lambda _, posterior, ax: fwi.plots.average(posterior, ax=ax), r"plots\.posterior"),
        (lambda _, posterior, ax: posterior.plot(ax, quantity="velocity"), "Choose from: .*<script>"),
    ],
)
def test_a_figure_that_cannot_apply_names_one_that_does(line, sampled, draw, remedy):
    with pytest.raises(fwi.InputError, match=remedy):
        draw(line[1], sampled, Figure().subplots())
