"""Each figure is rendered, and what it draws is compared with the data."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import BOUNDS, SURVEY, TRUTH

import jaxfwi as fwi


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
