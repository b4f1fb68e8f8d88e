"""Traces against offset, and their dispersion image."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxfwi import LayeredModel, Result, Survey, Survey2D
from jaxfwi.errors import InputError, expect, one_of
from jaxfwi.objective.record import FromFile
from jaxfwi.plots.picks import draw_modes
from jaxfwi.plots.style import BLUE, RED, as_columns, axes, edges_of, finish, literal, usual_spacing
from jaxfwi.plots.waveforms import peaks_of, samples_of
from jaxfwi.signals.dispersion import DispersionImage, dispersion_image
from jaxfwi.signals.filters import unit_peaks
from jaxfwi.waves.survey_2d import flat_traces, positions_of, shots_of

PARTS = {"observed": "black", "modelled": RED, "residual": BLUE}  # of a fit, with their colours
_MOST_WIGGLES = 72  # more traces than this are clearer as an image
_ENERGY_PASSED = 0.8  # by default, a record is drawn to 2.5 times the time that this share of it takes to arrive
_ABOVE_NOISE = 6.0  # power counts as a wave's from this many times the trace's median, which hum never reaches
_CLIP = 0.6  # an image's colours are full at this share of a trace's peak, so that weaker arrivals show
_PANEL_GAP = 0.08  # between gathers drawn side by side, as a share of the range of offsets


class ShotGathers(NamedTuple):
    """Traces (traces, samples) at the times `time` in s, with an offset in m and a shot's label for each.

    `across` is what the offsets are called on an axis.
    """

    data: np.ndarray
    time: np.ndarray
    offsets: np.ndarray
    shots: np.ndarray
    across: str = "offset (m)"

    @classmethod
    def of(cls, data: np.ndarray, time: np.ndarray, about: object) -> "ShotGathers":
        """With the `offsets` and any `shots` of a survey, a result, or traces from a file."""
        offsets, shots = getattr(about, "offsets", None), getattr(about, "shots", None)
        if offsets is None:
            raise InputError(
                "offsets: not known for these traces. Give a survey that has offsets, or use fwi.plots.traces."
            )
        if len(data) != len(offsets) or len(time) < 2:
            raise InputError(f"data: expected {len(offsets)} traces, one for each offset; got shape {data.shape}.")
        return cls(data, time, np.asarray(offsets), np.broadcast_to(1 if shots is None else shots, len(data)))

    def chosen(self, shot: object = None, most: int = 8) -> list[object]:
        """The label of one `shot`, or by default of at `most` so many, spread along the line."""
        labels = list(dict.fromkeys(self.shots.tolist()))
        if shot is None:
            return [labels[round(i)] for i in np.linspace(0, len(labels) - 1, min(len(labels), most))]
        if np.ndim(shot) or shot not in labels:  # type: ignore[arg-type]
            raise InputError(f"shot: there is no shot {shot!r}. The shots are {str(labels)[1:-1]:.200}.")
        return [shot]

    def with_waves(self) -> tuple[float, float]:
        """A window that leaves out most of what was recorded before the shot, or long after the waves had passed."""
        power = unit_peaks(self.data - self.data.mean(axis=1, keepdims=True)) ** 2
        energy = (power - _ABOVE_NOISE * np.median(power, axis=1, keepdims=True)).clip(0).cumsum(axis=1)
        # A trace in which nothing stands out never passes its share, and so counts as lasting to the end.
        passed = self.time[(energy[:, :-1] <= _ENERGY_PASSED * energy[:, -1:]).sum(axis=1)]
        end = 2.5 * np.percentile(passed, 70)  # not the latest, which may be a trace of noise
        return -0.05 * end, end

    def image(
        self, shot: object = None, band: ArrayLike | None = None, velocities: ArrayLike | None = None
    ) -> DispersionImage:
        """The dispersion image of the `chosen` shots."""
        rows, dt = np.isin(self.shots, np.array(self.chosen(shot))), self.time[1] - self.time[0]
        return dispersion_image(
            self.data[rows], self.offsets[rows], dt, self.shots[rows], band=band, velocities=velocities
        )

    def draw(self, ax: Axes, parts: dict[str, np.ndarray], shots: list[object], style: str = "auto") -> Axes:
        """Draw each of `shots` side by side, for each of some `PARTS`, which are all given the scale of `data`.

        If there are several panels, each is named above and has its range of offsets below.
        """
        order = self.offsets.argsort(kind="stable")
        panels = [(part, shot, order[self.shots[order] == shot]) for part in parts for shot in shots]
        if one_of("style", style, ["auto", "wiggles", "image"]) == "auto":
            style = "wiggles" if sum(len(rows) for *_, rows in panels) <= _MOST_WIGGLES else "image"
        gap = _PANEL_GAP * max(np.ptp(self.offsets[rows]) for *_, rows in panels)
        joint, size = ("\n", "x-small") if len(panels) > 5 else (" ", "small")
        ends: list[np.ndarray] = []  # of each panel, along the axis
        ranges, names = [], []
        for part, shot, rows in panels:
            offsets, scaled = self.offsets[rows], parts[part][rows] / peaks_of(self.data[rows])
            spacing = usual_spacing(offsets)
            places = offsets - offsets[0] + ends[-1][1] + max(gap, 3 * spacing) if ends else offsets
            if style == "image":
                _draw_image(ax, places, self.time, scaled)
            else:
                for place, trace in zip(places, places[:, None] + spacing * scaled, strict=True):
                    ax.plot(trace, self.time, color=PARTS[part], lw=0.5)
                    ax.fill_betweenx(self.time, place, trace.clip(place), color=PARTS[part], lw=0, alpha=0.7)
            ends.append(places[[0, -1]])
            ranges.append(f"{offsets[0]:.4g} to{joint}{offsets[-1]:.4g}")
            names.append(part if len(parts) > 1 else f"shot{joint}{literal(shot)}")
        margin = spacing * (0.5 if style == "image" else 1.2)
        limits = ends[0][0] - margin, ends[-1][1] + margin
        finish(ax, xlabel=self.across, xlim=limits, ylabel="time (s)", ylim=self.time[[-1, 0]])
        if len(panels) > 1:
            for edge, labels in (ax, ranges), (ax.secondary_xaxis("top"), names):
                edge.set_xticks(np.mean(ends, axis=1), labels, fontsize=size)
                edge.tick_params("x", length=0)
        return ax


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
    shown = _gathers_of(data, survey, window)
    if window is None:
        inside = within(shown.time, *shown.with_waves())
        shown = shown._replace(data=shown.data[:, inside], time=shown.time[inside])
    return shown.draw(axes(ax), {"observed": shown.data}, shown.chosen(shot), style)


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
    return draw_dispersion(_gathers_of(data, survey, window).image(shot, band, velocities), model, axes(ax))


def draw_dispersion(image: DispersionImage, model: LayeredModel | Result | None, ax: Axes) -> Axes:
    """An image, under the modes of any model. The legend takes in the lines that the axes already hold."""
    frequencies, velocities = image.frequencies, image.velocities
    ax.pcolormesh(frequencies, velocities, image.power, cmap="viridis", vmin=0, vmax=1, rasterized=True)
    ax.plot(frequencies, np.outer(frequencies, image.wavelengths), "w--", lw=0.8)
    if model is not None:
        draw_modes(ax, model, frequencies)
    ax.set(xlabel="frequency (Hz)", xlim=frequencies[[0, -1]], ylabel="phase velocity (m/s)", ylim=velocities[[0, -1]])
    if legend := finish(ax, "upper right").get_legend():
        legend.get_frame().set_facecolor("0.75")  # on which white lines show
    return ax


def within(time: np.ndarray, first: float, last: float) -> np.ndarray:
    """(samples,) which times lie in a window that we chose; or all of them, if too few to draw do."""
    inside = (time >= first) & (time <= last)
    return inside | (inside.sum() < 2)


def _draw_image(ax: Axes, places: np.ndarray, time: np.ndarray, scaled: np.ndarray) -> None:
    """Blank where a trace is missing. Its columns are made even for `imshow`, which does not alias a long record."""
    (sides, image), edges = as_columns(places, scaled, 1.5), edges_of(time)
    even = np.linspace(sides[0], sides[-1], 8 * len(places) + 1)[1::2]
    extent = sides[0], sides[-1], edges[-1], edges[0]
    ax.imshow(image[:, sides.searchsorted(even) - 1], "RdBu_r", vmin=-_CLIP, vmax=_CLIP, aspect="auto", extent=extent)


def _gathers_of(data: FromFile | ArrayLike, survey: Survey | Survey2D | None, window: ArrayLike | None) -> ShotGathers:
    if isinstance(survey, Survey2D):
        flat = flat_traces("data", data.data if isinstance(data, FromFile) else data, survey)
        source_x, _, receiver_x, receiver_z = positions_of(survey)
        line = ShotGathers(*samples_of(flat, survey, window), receiver_x - source_x, shots_of(survey).shot + 1)
        in_a_well = np.ptp(receiver_z) > np.ptp(receiver_x)
        return line._replace(offsets=receiver_z, across="receiver depth (m)") if in_a_well else line
    if survey is not None:
        expect("survey", survey, Survey)
    about = survey or data
    shown = ShotGathers.of(*samples_of(data, about, window), about)
    if not getattr(about, "dt", None):
        raise InputError("dt: not known for these traces. Give their survey, or use fwi.plots.traces.")
    return shown
