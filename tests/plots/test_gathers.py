"""The dispersion image against waves whose phase velocity is known, and the figures of a gather."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import with_traces

import jaxfwi as fwi
from jaxfwi.objective.findings import Status
from jaxfwi.plots.report import page
from jaxfwi.signals.dispersion import dispersion_image

SAMPLES = 1000


def curve(frequency, peak, slowest):
    return slowest * (1 + np.exp(-frequency / peak))


def surface_wave(offsets, dt, peak, slowest, delay):
    f = np.fft.rfftfreq(SAMPLES, dt)
    times = delay + offsets[:, None] / curve(f, peak, slowest)
    return np.fft.irfft(f**2 * np.exp(-((f / peak) ** 2) - 2j * np.pi * f * times))


@pytest.mark.parametrize("seed", range(6))
def test_the_ridge_is_the_phase_velocity_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    peak, slowest, count = 10 ** rng.uniform(0, 5), rng.uniform(80, 3000), rng.integers(16, 48)
    dt, spacing = 0.025 / peak, slowest / peak / rng.uniform(4, 6)
    offsets = [spacing * (rng.uniform(2, 8) + rng.permutation(count)) for _ in range(2)]
    # The second shot has another time zero, size and polarity.
    shots = [
        surface_wave(offsets[0], dt, peak, slowest, 2 / peak),
        surface_wave(offsets[1], dt, peak, slowest, 3.3 / peak),
    ]
    data = np.vstack([shots[0], -1e-9 * shots[1]])
    data[3] = 0
    image = dispersion_image(data, np.concatenate(offsets), dt, np.repeat(["a", "b"], count))
    strong = (image.frequencies > 0.5 * peak) & (image.frequencies < 2 * peak)
    assert strong.sum() > 50
    assert image.ridge[strong] == pytest.approx(curve(image.frequencies[strong], peak, slowest), rel=0.015)
    assert image.coherence[strong].min() > 0.95
    assert image.power.max(axis=0) == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"offsets": [1, 2]}, "2 given for 4 traces"),
        ({"offsets": [5, 5, 5, 6]}, "live traces at 3 or more"),
        ({"data": np.zeros((4, 50))}, "live traces"),
        ({"band": (5, 900)}, "nothing above 500 Hz"),
        ({"velocities": (300, 100)}, "lowest and the highest"),
    ],
)
def test_what_cannot_be_imaged_is_named(change, message):
    given = {"data": np.random.default_rng(0).normal(size=(4, 50)), "offsets": [1, 2, 3, 4], "dt": 0.001}
    with pytest.raises(fwi.InputError, match=message):
        dispersion_image(**given | change)


OFFSETS = np.concatenate([np.arange(10.0, 34, 2), np.arange(28.0, 4, -2)])  # the second shot is off the far end
SHOTS, DT = np.repeat([7, 9], 12), 0.001
RECORD = surface_wave(OFFSETS, DT, 25, 180, 0.1)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO())


@pytest.fixture
def land(hybrid):
    """A result on two shots, whose model is 20% too fast."""
    traces = {"observed": RECORD, "modelled": surface_wave(OFFSETS, DT, 25, 216, 0.1), "time": DT * np.arange(SAMPLES)}
    places = {"offsets": OFFSETS, "shots": SHOTS, "receivers": 0 * OFFSETS, "trace_numbers": np.arange(24) + 1}
    model = replace(hybrid.model, shear_velocity=hybrid.model.velocity / 2)
    result = with_traces(hybrid, **traces, **places)
    return replace(result, model=model, settings={"band": [10, 50]}, status=Status.UNTRUSTED)


def test_each_trace_is_drawn_at_its_offset(ax):
    survey = fwi.Survey(1, 0, "estimate", DT, SAMPLES, offsets=OFFSETS, shots=SHOTS)
    fwi.plots.gather(RECORD, survey, shot=9, window=(0.05, 0.5), ax=ax)
    assert ax.get_ylim() == pytest.approx((0.5, 0.05))
    for line, trace, offset in zip(ax.lines, RECORD[:11:-1, 50:501], OFFSETS[:11:-1], strict=True):
        assert line.get_xdata() == pytest.approx(offset + 2 * trace / np.abs(trace).max())
    with pytest.raises(fwi.InputError, match="shots are 7, 9"):
        fwi.plots.dispersion(RECORD, survey, shot=1, ax=ax)
    with pytest.raises(fwi.InputError, match="offsets: not known"):
        fwi.plots.gather(RECORD, ax=ax)


def test_a_fit_on_gathers_keeps_the_observed_scale(land, ax):
    fwi.plots.fit(with_traces(land, modelled=0.75 * RECORD), shot=9, ax=ax)
    swings = np.reshape([np.ptp(line.get_xdata()) for line in ax.lines], (3, 12))
    assert swings / swings[0] == pytest.approx(np.outer([1, 0.75, 0.25], np.ones(12)))


def test_the_overview_has_both_dispersion_images(land):
    images = [ax.collections[0] for ax in fwi.plots.overview(land, figure=Figure()).axes if "Hz" in ax.get_xlabel()]
    assert [image.axes.get_title() for image in images] == ["observed", "modelled"]
    for image, slowest in zip(images, [180, 216], strict=True):
        velocities = np.linspace(*image.axes.get_ylim(), len(image.get_array()))
        assert velocities[image.get_array()[:, -1].argmax()] == pytest.approx(curve(50, 25, slowest), rel=0.01)
        assert (image.axes.get_xlim(), image.axes.get_ylim()) == ((10, 50), images[0].axes.get_ylim())


def test_the_report_shows_each_shot_and_keeps_its_label_as_text(land):
    text = page(with_traces(land, shots=np.repeat(["west", '"><b>$\\x$'], 12)))
    assert (text.count('alt="The fit to shot'), '"><b>' in text) == (2, False)


def test_the_quiet_end_of_a_record_is_left_out_despite_hum(ax):
    hum = 0.1 * np.abs(RECORD).max() * np.sin(2 * np.pi * 50 * DT * np.arange(4 * SAMPLES))
    survey = fwi.Survey(1, 0, "estimate", DT, 4 * SAMPLES, offsets=OFFSETS)
    fwi.plots.gather(np.pad(RECORD, [(0, 0), (0, 3 * SAMPLES)]) + hum, survey, ax=ax)
    assert 0.1 + OFFSETS.max() / 180 < ax.get_ylim()[0] < 1
