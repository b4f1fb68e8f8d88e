"""Each figure is rendered, and what it draws is compared with the data."""

from dataclasses import replace
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import BOUNDS, SURVEY, TRUTH, with_traces

import jaxfwi as fwi
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.inversion.problem import settings_of
from jaxfwi.plots.style import space_ticks


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def drawn(ax, label):
    (line,) = [line for line in ax.lines if line.get_label().startswith(label)]
    points = line.get_xydata()
    return points[np.isfinite(points).all(axis=1)].T


def test_a_result_with_its_bounds_intervals_and_reference(hybrid, ax):
    assert hybrid.plot(ax, reference=TRUTH) is ax
    assert drawn(ax, "reference")[:, :3].tolist() == [[2, 2, 4], [0, 0.5, 0.5]]
    assert drawn(ax, hybrid.method)[0, ::2].tolist() == hybrid.model.velocity.tolist()
    assert {"bounds", "90% interval"} < set(ax.get_legend_handles_labels()[1])
    assert ax.yaxis_inverted()


def test_the_fit(hybrid, ax):
    fwi.plots.fit(hybrid, ax=ax)
    assert drawn(ax, "residual")[1] == pytest.approx((hybrid.observed - hybrid.modelled)[0])


@pytest.mark.parametrize("count", [1, 3])
def test_the_residual_is_clear_of_the_traces(hybrid, ax, count):
    observed = np.tile(hybrid.observed, (count, 1))
    places = {"receivers": np.arange(count) * 0.1, "trace_numbers": np.arange(count) + 1}
    fwi.plots.fit(with_traces(hybrid, observed=observed, modelled=0.8 * observed, **places), ax=ax)
    ax.figure.canvas.draw()
    heights = [line.get_transform().transform(line.get_xydata())[: observed.shape[1], 1] for line in ax.lines]
    assert ax.bbox.y0 < heights[2].min() < heights[2].max() < heights[0].min()


def test_plots_honour_a_window(paper, hybrid, ax):
    result = replace(hybrid, settings=settings_of(replace(paper, window=(0.3, 0.7))))
    assert fwi.plots.fit(result, ax=ax).get_xlim() == pytest.approx((0.3, 0.7), abs=SURVEY.dt)
    muted = np.where((hybrid.time > 0.3) & (hybrid.time < 0.7), 1 + hybrid.observed, 0)
    each = replace(with_traces(result, observed=muted, modelled=muted), settings={"window": "one for each trace"})
    assert fwi.plots.fit(each).get_xlim() == pytest.approx((0.3, 0.7), abs=2 * SURVEY.dt)
    assert fwi.plots.traces(hybrid.observed, SURVEY, window=(0.1, 0.2)).get_xlim() == pytest.approx(
        (0.1, 0.2), abs=SURVEY.dt
    )


def test_intervals_stop_at_the_reach_and_the_rest_is_marked(hybrid, ax):
    deep = fwi.Log(np.array([0.0, 0.4, 50, 100]), np.array([2.0, 4, 80, 90]), np.full(4, np.nan))
    replace(hybrid, investigation=hybrid.investigation._replace(reach=0.6)).plot(ax, reference=deep)
    bands = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections if band.get_label() != "bounds"]
    (hatched,) = ax.patches
    assert (max(bands), hatched.get_y(), ax.get_ylim()[0]) == pytest.approx((0.6, 0.6, 0.72))


@pytest.mark.parametrize("quantity", [None, *PROPERTIES])
def test_any_property_is_drawn_and_shear_by_default(ax, quantity):
    model = fwi.LayeredModel(
        interfaces=[5],
        **{name: [900 - 200 * i, 950] for i, name in enumerate(PROPERTIES)} | {"shear_velocity": [0, 300]},
    )
    model.plot(ax, quantity=quantity, label="soil")
    assert drawn(ax, "soil")[0, ::2].tolist() == getattr(model, quantity or "shear_velocity").tolist()
    assert ax.get_xlabel() == PROPERTIES[quantity or "shear_velocity"].label


@pytest.mark.parametrize("seed", range(8))
def test_tick_labels_keep_apart(seed):
    rng = np.random.default_rng(seed)
    dt = 10 ** rng.uniform(-9, 1)
    survey = replace(SURVEY, dt=dt, start=dt * rng.choice([0, -30, 1e4]))
    figure = Figure((rng.uniform(2, 6), 3), layout="constrained")
    ax = fwi.plots.traces(rng.normal(size=100), survey, ax=figure.subplots())
    assert_ticks_are_apart(ax)


@pytest.mark.parametrize("seed", range(12))
def test_labels_on_a_logarithmic_axis_keep_apart(seed):
    rng = np.random.default_rng(seed)
    ax, low = Figure((rng.uniform(4, 7), 3), layout="constrained").subplots(), 10 ** rng.uniform(-2, 2)
    ax.set(xscale="log", xlim=(low, low * 10 ** (0.1 + seed / 4)))
    space_ticks(ax)
    assert_ticks_are_apart(ax)


def assert_ticks_are_apart(ax):
    ax.figure.draw_without_rendering()
    left, right = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticklabels(which="both") if left <= tick.get_position()[0] <= right]
    boxes = sorted((tick.get_window_extent() for tick in ticks if tick.get_text()), key=lambda box: box.x0)
    assert len(boxes) > 1
    assert all(a.x1 + 3 < b.x0 for a, b in pairwise(boxes))


def test_convergence_marks_the_hand_over(hybrid, ax):
    fwi.plots.convergence(hybrid, ax=ax)
    assert drawn(ax, "hand-over")[0, 0] == hybrid.phases["swarm"].evaluations
    assert drawn(ax, hybrid.method)[1, -1] == hybrid.misfit


def test_the_wavefield_peaks_along_the_direct_wave(ax):
    field = fwi.plots.wavefield(TRUTH, SURVEY, fwi.Reflectivity(), depth=1.0, ax=ax).images[0].get_array()
    assert SURVEY.time[(field[120].argmax() + field[120].argmin()) // 2] == pytest.approx(0.12 + 0.3 / 2, abs=0.004)


def test_the_swarm_and_the_simplex(paper, hybrid, ax):
    fwi.plots.swarm(hybrid, paper, 0, ax=ax)
    shown = np.append(drawn(ax, "larger")[0], drawn(ax, "smaller")[0])
    assert sorted(shown) == sorted(hybrid.history.points[:20, 0])
    assert len(np.unique(drawn(fwi.plots.swarm(hybrid, paper, -1), "simplex"), axis=1).T) == 4


def test_the_animation_has_a_frame_for_each_step(ax):
    f = fwi.TEST_FUNCTIONS["sphere"]
    result = fwi.minimize(f, f.bounds, seed=0, iterations=2, simplex_iterations=1)
    page = fwi.plots.animation(result, f, ax=ax).to_jshtml()
    assert page.count("data:image/png") == result.history.step[-1] + 1


@pytest.mark.parametrize("against", ["particles", "evaluations", "seconds"])
def test_success(ax, against):
    study = fwi.study("rastrigin", methods=["anms"], particles=[8, 40], runs=10)
    assert study.plot(ax, against=against) is ax
    expected = np.column_stack([study.summary[against], 100 * study.summary.success_rate])
    assert np.allclose(ax.lines[0].get_xydata(), expected)


@pytest.mark.parametrize("name", sorted(set(fwi.plots.__all__) - {"title"}))
def test_a_wrong_argument_is_named(name, ax):
    extra = {"animation": 1, "swarm": 1, "histogram": 1, "wavefield": 1, "scatter": 2}.get(name, 0)
    with pytest.raises(fwi.InputError, match="expected"):
        getattr(fwi.plots, name)("well.las", *["x"] * extra)


def test_users_text_is_not_typeset_or_hidden(hybrid, ax):
    TRUTH.plot(ax, bounds=BOUNDS, label=r"_$\nonsense$")
    fwi.plots.title(ax, r"$\nonsense$")
    assert "nonsense" in ax.get_legend().get_texts()[-1].get_text()
    fwi.plots.overview(replace(hybrid, title=r"$\nonsense$")).canvas.draw()
    assert "<i>" not in replace(hybrid, title="<i>")._repr_html_()
