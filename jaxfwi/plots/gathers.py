"""Traces against offset, and their dispersion image."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import ArrayLike

from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, expect, floats, one_of
from jaxfwi.inversion.result import Result
from jaxfwi.objective.record import FromFile
from jaxfwi.plots.picks import draw_modes
from jaxfwi.plots.style import axes, in_window, legend, literal, space_ticks
from jaxfwi.signals.dispersion import DispersionImage, dispersion_image
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.survey_2d import Survey2D, flat_traces, positions_of, shots_of

MOST_SHOTS = 8  # of a longer line, this many are drawn, evenly spread along it
_MOST_WIGGLES = 72  # more traces than this are clearer as an image
_ENERGY_PASSED = 0.8  # by default, a record is drawn to 2.5 times the time that this share of it takes to arrive
_ABOVE_NOISE = 6.0  # power counts as a wave's from this many times the trace's median, which hum never reaches
_CLIP = 0.6  # an image's colours are full at this share of a trace's peak, so that weaker arrivals show
_PANEL_GAP = 0.08  # between gathers drawn side by side, as a share of the widest


class Panel(NamedTuple):
    """One shot's traces (traces, samples), scaled to peaks of about 1, in the order of their `offsets`."""

    name: str
    offsets: np.ndarray
    scaled: np.ndarray
    colour: str = "black"


class Gather(NamedTuple):
    """Traces (traces, samples) at the times `time` in s, with an offset in m and a shot's label for each."""

    data: np.ndarray
    time: np.ndarray
    offsets: np.ndarray
    shots: np.ndarray
    across: str = "offset (m)"

    @classmethod
    def of(cls, data: np.ndarray, time: np.ndarray, offsets: ArrayLike, shots: ArrayLike | None) -> "Gather":
        labels = np.ones(len(data), int) if shots is None else np.asarray(shots)
        return cls(data, time, np.asarray(offsets, float), labels)

    def chosen(self, shot: object = None, most: int = MOST_SHOTS) -> list[object]:
        """The label of one `shot`, or by default of at `most` so many, spread along the line."""
        labels = list(dict.fromkeys(self.shots.tolist()))
        if shot is None:
            return [labels[round(i)] for i in np.linspace(0, len(labels) - 1, min(len(labels), most))]
        if np.ndim(shot) or shot not in labels:  # type: ignore[arg-type]
            raise InputError(f"shot: there is no shot {shot!r}. The shots are {str(labels)[1:-1]:.200}.")
        return [shot]

    def during(self, inside: np.ndarray) -> "Gather":
        """Only the samples that `inside` marks."""
        return self._replace(data=self.data[:, inside], time=self.time[inside])

    def with_waves(self) -> np.ndarray:
        """(samples,) False for most of what was recorded before the shot, or long after the waves had passed."""
        data = self.data - self.data.mean(axis=1, keepdims=True)
        power = scaled_by(data, data) ** 2
        energy = np.cumsum(np.maximum(power - _ABOVE_NOISE * np.median(power, axis=1, keepdims=True), 0), axis=1)
        passed = self.time[(energy >= _ENERGY_PASSED * energy[:, -1:]).argmax(axis=1)]
        passed = np.where(energy[:, -1] > 0, passed, self.time[-1])
        end = 2.5 * np.percentile(passed, 70)  # not the latest, which may be a trace of noise
        inside = (self.time >= -0.05 * end) & (self.time <= end)
        return inside if inside.sum() > 1 else np.ones_like(inside)

    def panel(self, shot: object, name: str, scale: np.ndarray | None = None, colour: str = "black") -> Panel:
        """One shot, with each trace divided by its own peak, or by that of its row in `scale`."""
        rows = np.flatnonzero(self.shots == shot)
        rows = rows[np.argsort(self.offsets[rows], kind="stable")]
        scaled = scaled_by(self.data[rows], (self.data if scale is None else scale)[rows])
        return Panel(name, self.offsets[rows], scaled, colour)

    def image(
        self, shot: object = None, band: ArrayLike | None = None, velocities: ArrayLike | None = None
    ) -> DispersionImage:
        rows, dt = np.isin(self.shots, np.array(self.chosen(shot))), self.time[1] - self.time[0]
        data, offsets, shots = self.data[rows], self.offsets[rows], self.shots[rows]
        return dispersion_image(data, offsets, dt, shots, band=band, velocities=velocities)


def gather(
    data: FromFile | ArrayLike,
    survey: Survey | Survey2D | None = None,
    *,
    shot: object = None,
    window: ArrayLike | None = None,
    style: str = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Traces against offset, with time downwards: what `read_traces` returns, or an array with its survey.

    Each trace is scaled to its own peak. Shots stand side by side; of more than eight, eight are drawn.

    Args:
        shot: the label of one shot, to draw it alone.
        window: the first and last time to draw, s. By default, the part of the record that holds the waves.
        style: "wiggles" or "image". By default, wiggles for up to 72 traces.
    """
    shown = _gather_of(data, survey, window)
    if window is None:
        shown = shown.during(shown.with_waves())
    ax = draw_panels(axes(ax), [shown.panel(each, f"shot {each}") for each in shown.chosen(shot)], shown.time, style)
    ax.set_xlabel(shown.across)
    return ax


def dispersion(
    data: FromFile | ArrayLike,
    survey: Survey | None = None,
    *,
    shot: object = None,
    window: ArrayLike | None = None,
    band: ArrayLike | None = None,
    velocities: ArrayLike | None = None,
    model: LayeredModel | Result | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Power against frequency and phase velocity, in which each mode of a surface wave is a bright ridge.

    It takes what `gather` takes. Several shots' images are averaged. Dashed lines mark the shortest and longest
    wavelength that the spread resolves.

    Args:
        band: the lowest and highest frequency, Hz. By default, around those that hold the energy.
        velocities: the lowest and highest phase velocity, m/s. By default, around those of the strongest waves.
        model: a model or a result, whose first Rayleigh modes are drawn over the image, with a result's picks.
    """
    ax = draw_dispersion(axes(ax), _gather_of(data, survey, window).image(shot, band, velocities))
    if model is not None:
        draw_modes(ax, model, getattr(model, "curves", ()))
        legend(ax, loc="upper right", facecolor="0.7")
    return ax


def scaled_by(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Each row of `values`, divided by the peak of the same row of `scale`. A dead trace stays flat."""
    peaks = np.abs(scale).max(axis=1, keepdims=True)
    return values / np.where(peaks > 0, peaks, 1)


def draw_panels(ax: Axes, panels: list[Panel], time: np.ndarray, style: str = "auto") -> Axes:
    """Draw gathers side by side. If there are several, each is named above and has its range of offsets below."""
    if one_of("style", style, ["auto", "wiggles", "image"]) == "auto":
        style = "wiggles" if sum(len(panel.offsets) for panel in panels) <= _MOST_WIGGLES else "image"
    gap = _PANEL_GAP * max(np.ptp(panel.offsets) for panel in panels)
    places: list[np.ndarray] = []  # of each panel's traces, along the axis
    for panel in panels:
        offsets, spacing = panel.offsets, _spacing(panel.offsets)
        places.append(offsets - offsets[0] + places[-1][-1] + max(gap, 3 * spacing) if places else offsets)
        if style == "image":
            _image(ax, places[-1], time, panel.scaled, spacing)
        else:
            _wiggles(ax, places[-1], time, spacing * panel.scaled, panel.colour)
    margin = _spacing(places[0]) * (0.5 if style == "image" else 1.2)
    ax.set(xlabel="offset (m)", xlim=(places[0][0] - margin, places[-1][-1] + margin))
    ax.set(ylabel="time (s)", ylim=(time[-1], time[0]))
    if len(panels) > 1:
        _name_panels(ax, panels, [(place[0] + place[-1]) / 2 for place in places])
    else:
        space_ticks(ax)
    return ax


def draw_dispersion(ax: Axes, image: DispersionImage) -> Axes:
    frequencies, velocities = image.frequencies, image.velocities
    ax.pcolormesh(frequencies, velocities, image.power, cmap="viridis", vmin=0, vmax=1, rasterized=True)
    for wavelength in image.wavelengths:
        ax.plot(frequencies, wavelength * frequencies, color="white", linestyle="--", linewidth=0.8)
    ax.set(xlabel="frequency (Hz)", xlim=frequencies[[0, -1]], ylabel="phase velocity (m/s)", ylim=velocities[[0, -1]])
    space_ticks(ax)
    return ax


def _gather_of(data: FromFile | ArrayLike, survey: Survey | Survey2D | None, window: ArrayLike | None) -> Gather:
    if isinstance(survey, Survey2D):
        traces, (source_x, _, receiver_x, receiver_z) = (
            data.data if isinstance(data, FromFile) else data,
            positions_of(survey),
        )
        in_a_well = np.ptp(receiver_z) > np.ptp(receiver_x)
        places, shots_from_1 = receiver_z if in_a_well else receiver_x - source_x, shots_of(survey).shot + 1
        line = Gather.of(np.asarray(flat_traces("data", traces, survey), float), survey.time, places, shots_from_1)
        return line._replace(across="receiver depth (m)" if in_a_well else line.across).during(
            in_window(survey.time, window)
        )
    values = np.atleast_2d(floats("data", data.data if isinstance(data, FromFile) else data))
    if survey is not None:
        expect("survey", survey, Survey)
    about = data if survey is None else survey
    offsets, shots, dt = (getattr(about, name, None) for name in ("offsets", "shots", "dt"))
    if offsets is None or dt is None:
        raise InputError(
            f"{'offsets' if offsets is None else 'dt'}: not known for these traces. Give a survey that has offsets, "
            "or draw them with fwi.plots.traces."
        )
    if values.ndim != 2 or len(values) != len(offsets) or values.shape[1] < 2:
        raise InputError(f"data: expected {len(offsets)} traces, one for each offset; got shape {values.shape}.")
    time = getattr(about, "start", 0.0) + dt * np.arange(values.shape[1])
    return Gather.of(values, time, offsets, shots).during(in_window(time, window))


def _spacing(offsets: np.ndarray) -> float:
    steps = np.diff(np.unique(offsets))
    steps = steps[steps > 1e-3 * np.ptp(offsets) / len(offsets)]  # a split spread has pairs that differ by rounding
    return float(np.median(steps)) if len(steps) else 1.0


def _wiggles(ax: Axes, places: np.ndarray, time: np.ndarray, swings: np.ndarray, colour: str) -> None:
    ax.plot((places[:, None] + swings).T, time, color=colour, linewidth=0.5)
    peaks = places[:, None] + np.pad(np.maximum(swings, 0), [(0, 0), (1, 1)])
    outlines = np.stack(np.broadcast_arrays(peaks, np.pad(time, 1, mode="edge")), axis=-1)
    ax.add_collection(PolyCollection(list(outlines), color=colour, linewidth=0, alpha=0.7))


def _image(ax: Axes, places: np.ndarray, time: np.ndarray, scaled: np.ndarray, spacing: float) -> None:
    """Each column shows the nearest trace, and is blank where none is near, so that a missing trace shows."""
    left, right = places[0] - spacing / 2, places[-1] + spacing / 2
    edges = np.linspace(left, right, min(4 * round((right - left) / spacing), 2000) + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    nearest = np.searchsorted((places[1:] + places[:-1]) / 2, centres)
    columns = np.where((np.abs(places[nearest] - centres) < 0.75 * spacing)[:, None], scaled[nearest], np.nan)
    half = (time[1] - time[0]) / 2
    extent = (left, right, time[-1] + half, time[0] - half)
    ax.imshow(columns.T, cmap="RdBu_r", vmin=-_CLIP, vmax=_CLIP, aspect="auto", extent=extent)


def _name_panels(ax: Axes, panels: list[Panel], middles: list[float]) -> None:
    crowded = len(panels) > 5
    size, joint = ("x-small", "\n") if crowded else ("small", "")
    dash = " to " if min(panel.offsets[0] for panel in panels) < 0 else "–"
    ax.set_xticks(middles, [f"{p.offsets[0]:.4g}{dash}{joint}{p.offsets[-1]:.4g}" for p in panels], fontsize=size)
    ax.tick_params(axis="x", length=0)
    above = ax.secondary_xaxis("top")
    above.set_xticks(middles, [literal(p.name).replace(" ", joint or " ") for p in panels], fontsize=size)
    above.tick_params(length=0)
