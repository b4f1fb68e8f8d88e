"""What is read from a land record before it is compared: its shot, its ridges, its bad traces, hum and air wave."""

import numpy as np
import pytest
from made_up_waves import DT, TIME, falling, noise, record, wave
from reference import error

from jaxfwi.signals.cleaning import cleaned
from jaxfwi.signals.ridge_fit import ridge_gap, slower_ridges
from jaxfwi.signals.ridges import Wavefield
from jaxfwi.signals.screening import bad_traces
from jaxfwi.signals.shot import has_shot, shot_times

BAND = 8.0, 50.0
seeded = pytest.mark.parametrize("seed", range(5))


def field_of(traces, offsets, band=None):
    return Wavefield.of(traces, DT, offsets, np.zeros(len(offsets)), band)


@seeded
def test_no_burst_on_a_few_traces_moves_the_shot(seed):
    rng, offsets, _, traces = record(seed)
    first, at = rng.integers(len(offsets) - 6), rng.choice([0.03, 0.85])
    traces[first : first + 6] += 3 * np.sin(2 * np.pi * 20 * TIME) * np.exp(-(((TIME - at) / 0.04) ** 2))
    assert shot_times(traces, DT, offsets, 0 * offsets, BAND) == pytest.approx(0.15, abs=0.04)


@seeded
def test_steady_waves_are_no_shot(seed):
    rng, offsets, velocity, traces = record(seed)
    source = np.fft.rfft(rng.normal(size=len(TIME)))
    traffic = np.fft.irfft(np.fft.rfft(wave(offsets, velocity)) * source)
    assert has_shot(traces, offsets, DT, BAND)
    assert not has_shot(traffic, offsets, DT, BAND)


@seeded
def test_the_ridge_is_the_phase_velocity_and_ends_short_of_aliasing(seed):
    _, offsets, velocity, traces = record(seed)
    (ridge,) = field_of(traces, offsets).slowest_ridges
    assert np.median(np.abs(ridge.velocities / velocity(ridge.frequencies) - 1)) < 0.025
    assert ridge.frequencies[0] < 15 and ridge.frequencies[-1] > 45
    assert ridge.wavelengths.min() > 1.1 * (offsets[1] - offsets[0])


def test_a_split_spread_has_the_spacing_of_its_geophones():
    offsets, velocity = np.abs(2.0 * np.arange(24) - 22.5), falling(150, 220)
    field = field_of(wave(offsets, velocity), offsets)
    assert len(field.sides) == 2 and field.spacing == pytest.approx(2)


@seeded
def test_the_slow_ridge_is_kept_beside_a_stronger_fast_one(seed):
    _, offsets, velocity, traces = record(seed, level=0.05)
    traces = traces + 3 * wave(offsets, falling(480, 560), peak=60)
    for ridge in field_of(traces, offsets).slowest_ridges:
        assert np.median(ridge.velocities / velocity(ridge.frequencies)) == pytest.approx(1, abs=0.1)


@seeded
def test_reversed_and_noisy_traces_are_told_from_good_ones(seed):
    rng, offsets, _, traces = record(seed)
    assert not np.any(bad_traces(field_of(traces, offsets, BAND)))
    *turned, loose = rng.choice(len(offsets), 3, replace=False)
    traces[turned] *= -1
    traces[loose] = noise(traces, 1, rng)[0]
    bad = bad_traces(field_of(traces, offsets, BAND))
    assert (set(np.flatnonzero(bad.reversed)), set(np.flatnonzero(bad.noisy))) == (set(turned), {loose})


@seeded
def test_hum_and_the_air_wave_are_taken_out_and_a_record_without_them_is_left_alone(seed):
    rng, offsets, _, traces = record(seed, level=0.05)
    shot = np.zeros(len(offsets))
    assert cleaned(traces, DT, offsets, shot).removed == ()
    hum = 0.05 * np.sin(2 * np.pi * rng.choice([50, 60]) * TIME + rng.normal(size=(len(offsets), 1)))
    speed = rng.uniform(330, 350)
    air = wave(offsets, lambda f: speed + 0 * f, peak=80) / np.sqrt(offsets / offsets[0])[:, None]
    data, _, removed = cleaned(traces + hum + air, DT, offsets, shot)
    assert removed == ("hum", "air wave")
    assert error(data[8:], traces[8:]) < 0.3 * error((traces + hum + air)[8:], traces[8:])


def test_long_waves_of_the_ground_are_not_taken_out_with_the_air_wave():
    offsets = 5 + 2.0 * np.arange(24)
    ground, air = wave(offsets, falling(250, 380), peak=18), wave(offsets, lambda f: 340 + 0 * f, peak=80)
    data, _, removed = cleaned(ground + 0.5 * air, DT, offsets, np.zeros(24))
    assert removed == ("air wave",)
    assert error(*np.fft.irfft(np.fft.rfft([data, ground])[..., :11], len(TIME))) < 0.1  # up to 10 Hz


def test_a_steady_wave_below_the_band_of_the_clearest_is_not_the_fundamental():
    frequency, offsets = np.geomspace(4, 60, 110), np.arange(5.0, 100, 2)
    velocity = np.where(frequency < 9, 150, falling(250, 500)(frequency))
    spectra = np.exp(-2j * np.pi * np.outer(offsets, frequency / velocity))
    ridge = Wavefield(spectra, frequency, offsets, np.zeros(len(offsets), int)).fundamental
    assert ridge.frequencies.max() > 50 and ridge.velocities.min() > 240


def test_ground_as_fast_as_sound_is_not_taken_for_it():
    offsets = 5 + 2.0 * np.arange(24)
    traces = wave(offsets, falling(340, 345), peak=50)
    assert cleaned(traces, DT, offsets, np.zeros(24)).removed == ()


@seeded
def test_a_ridge_of_another_velocity_is_missed(seed):
    _, offsets, velocity, traces = record(seed)
    observed = field_of(traces, offsets, BAND)
    right, wrong = (field_of(wave(offsets, lambda f, by=by: by * velocity(f)), offsets, BAND) for by in (1, 1.25))
    assert ridge_gap(observed, right).missed < 0.05
    assert ridge_gap(observed, wrong).missed > 0.5


@seeded
def test_only_a_slower_ridge_in_the_residual_counts_against_a_model(seed):
    _, offsets, _, traces = record(seed)
    slow, fast = field_of(traces, offsets, BAND), field_of(wave(offsets, falling(520, 600)), offsets, BAND)
    assert slower_ridges(slow, modelled=fast)
    assert not slower_ridges(fast, modelled=slow) and not slower_ridges(slow, modelled=slow)


@pytest.mark.parametrize(("slowing", "ridges"), [(0.0, 0), (0.3, 1)])
def test_short_waves_near_the_speed_of_sound_are_in_the_air_only_if_they_are_not_dispersive(slowing, ridges):
    frequency, offsets = np.geomspace(30, 90, 45), np.arange(5.0, 100, 2)
    velocity = 340 * (frequency / 52) ** -slowing
    spectra = np.exp(-2j * np.pi * np.outer(offsets, frequency / velocity))
    assert len(Wavefield(spectra, frequency, offsets, np.zeros(len(offsets), int)).ground_ridges) == ridges
