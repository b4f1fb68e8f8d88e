"""One self-contained HTML page for a result, a study, a section or a posterior."""

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from functools import partial
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxfwi import Posterior, Result, SampledWavelet, Section, Study, plots
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import collecting_warnings
from jaxfwi.inversion.wording import has_units
from jaxfwi.plots import site_summary
from jaxfwi.plots.fits import is_gather, observed_gathers
from jaxfwi.plots.posteriors import has_depths
from jaxfwi.plots.profiles import Profile, holds, leading_quantity
from jaxfwi.plots.style import Panel, arrange, in_threes
from jaxfwi.posterior.ensemble import varying
from jaxfwi.saved import Saved
from jaxfwi.studies.section import FAILED, gather_table, main_property, properties_of
from jaxfwi.studies.summary import parameter_table, parameters_of
from jaxfwi.tables import Table, table_of, without_units

_PAGE = """\
<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a }}
h1, li {{ overflow-wrap: anywhere }}
div, pre {{ overflow-x: auto; margin: 1.5rem 0 }}
p {{ margin: 0.3rem 0 }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: 0.5rem }}
th, td {{ padding: 0.2rem 0.5rem; text-align: right; border-bottom: 1px solid #ddd }}
img {{ max-width: 100% }}
pre {{ background: #f5f5f5; padding: 0.8rem }}
.warnings {{ background: #fff4e0; border-left: 4px solid #d55e00; padding: 0.6rem 0.8rem 0.6rem 1.8rem }}
.verdict {{ font-size: 1.1rem; padding: 0.6rem 0.8rem; background: #e8f5ef; border-left: 4px solid #009e73 }}
.verdict.failed {{ background: #fde9e4; border-color: #b3261e }}
dl {{ display: grid; grid-template-columns: max-content 1fr; gap: 0.1rem 1rem; overflow-wrap: anywhere }}
dt {{ color: #555 }}
dd {{ margin: 0 }}
@page {{ margin: 15mm }}
@media print {{
  body {{ font-size: 9.5pt; margin: 0; padding: 0; print-color-adjust: exact }}
  div, pre {{ overflow: visible; margin: 0.8rem 0 }}
  div, img, .verdict {{ break-inside: avoid }}
  th, td {{ padding: 0.1rem 0.3rem }}
  pre {{ white-space: pre-wrap }}
  h2 {{ break-before: page }}
}}
</style></head>
<body><h1>{title}</h1>
{body}
</body></html>
"""


def page(
    saved: Result | Study | Section | Posterior, reference: Profile | None = None, posterior: Posterior | None = None
) -> str:
    """Warnings, tables, figures and settings, with a result's `posterior`. It needs no script and fetches nothing."""
    title = saved.title or f"jaxfwi {type(saved).__name__.lower()}"
    warnings = dict.fromkeys([*saved.warnings, *(posterior.warnings if posterior else ())])
    head: list[str] = []
    assumed: list[str] = []
    # The page has its own heading and list of warnings, which its tables and figures must not repeat.
    match shown := replace(saved, title="", warnings=()):
        case Result():
            warnings.pop(shown.message, None)  # the verdict says it
            head, assumed = _headlines(shown, reference)
            parts = _of_result(shown, reference, posterior and replace(posterior, title="", warnings=()))
            parts = parts if has_units(shown) else map(without_units, parts)
        case Posterior():
            parts = _of_posterior(shown, reference)
        case Study():
            parts = _of_study(shown)
        case Section():
            parts = _of_section(shown)
    body = "\n".join([_identity(saved.settings), *head, _listed(list(warnings), "warnings"), *assumed, *parts])
    body += Table("Settings", ["setting", "value"], list(saved.settings.items())).html()
    if saved.job:
        body += f"<p><b>Job</b></p><pre>{escape(saved.job)}</pre>"
    body += Table("Versions", list(saved.versions), [list(saved.versions.values())]).html()
    return _PAGE.format(title=escape(title), body=body)


def _identity(given: dict[str, object]) -> str:
    """The project, site and operator that a job names."""
    named = [name for name in ("project", "site", "operator") if given.get(name)]
    entries = "".join(f"<dt>{name.capitalize()}</dt><dd>{escape(str(given[name]))}</dd>" for name in named)
    return entries and f'<dl class="tex2jax_ignore">{entries}</dl>'


def _headlines(result: Result, reference: Profile | None) -> tuple[list[str], list[str]]:
    """What comes before the warnings, which for a site is the answer first; and what comes after them."""
    of_a_site = site_summary.suits(result)
    words = site_summary.fit_in_words(result) if of_a_site and result.converged else result.message
    failure = "Not converged, so no Vs30 or site class is given." if of_a_site else "Not converged."
    look, verdict = ("", "Converged.") if result.converged else (" failed", failure)
    parts = [f'<p class="verdict{look} tex2jax_ignore"><strong>{verdict}</strong> {escape(words)}</p>']
    if not of_a_site:
        return parts, []
    parts[:0] = [site_summary.findings(result).html()] if result.converged else []
    parts.append(_picture("The profile and the ridges", 4.2, *site_summary.panels(result, reference)))
    plan = _picture("A plan of the spread", 1.8, partial(site_summary.plan, result)) if is_gather(result) else ""
    return parts, [plan, site_summary.assumptions(result).html(), "<h2>Details</h2>"]


def _of_result(result: Result, reference: Profile | None, posterior: Posterior | None) -> Iterator[str]:
    yield table_of(result).html()
    yield _overview(result, reference)
    if posterior:
        yield from _of_posterior(posterior, reference)

    # The properties that were searched for, but for the one in the overview. Poisson's ratio gives P velocity.
    searched = {name.rpartition("_")[0].replace("poisson", "velocity") for name in result.parameters.index}
    searched.discard(leading_quantity(result.model))
    names = [name for name in PROPERTIES if name in searched and holds(result.model, name)]
    yield _other_properties(names, partial(plots.model, result, reference))
    if is_gather(result) and len(shots := observed_gathers(result).chosen()) > 1:
        for shot in shots:
            yield _picture(f"The fit to shot {shot}", 4, partial(plots.fit, result, shot=shot))
    if result.wavelet:
        yield _picture("The estimated pulse", 2.4, partial(_draw_pulse, result.wavelet))

    correlation = result.correlation
    pairs = correlation.where(np.tri(len(correlation), k=-1, dtype=bool)).melt(ignore_index=False).dropna()
    if len(strongest := pairs.sort_values("value", key=abs, ascending=False)[:10]):
        rows = [(first, second, f"{value:.3f}") for second, first, value in strongest.itertuples()]
        note = "Intervals and correlations hold near this model only; another may fit as well."
        yield Table("Strongest correlations", ["parameter", "with", "correlation"], rows, [note]).html()
    phases = [(name, *astuple(phase)) for name, phase in result.phases.items()]
    yield Table("Phases", ["phase", "evaluations", "with gradients", "time (s)"], phases).html()
    yield table_of(result.bounds).html()


def _draw_pulse(wavelet: SampledWavelet, ax: Axes) -> None:
    """From a little before it rises above 3% of its peak, to a little after it last does."""
    plots.traces(wavelet.values, wavelet, label="estimated pulse", ax=ax)
    ax.set_xlim(*wavelet.start + wavelet.dt * (np.flatnonzero(abs(wavelet.values) > 0.03)[[0, -1]] + [-5, 5]))


def _of_posterior(posterior: Posterior, reference: Profile | None) -> Iterator[str]:
    yield table_of(posterior).html()
    yield _overview(posterior, reference, "The posterior")
    if has_depths(posterior):
        yield _other_properties(varying(posterior)[1:], partial(plots.posterior, posterior, reference))


def _of_study(study: Study) -> Iterator[str]:
    yield table_of(study).html()
    yield _overview(study)
    if len(study.history):
        with collecting_warnings():
            progress = _picture(
                "Progress against cost", 4.2, partial(plots.ecdf, study), partial(plots.convergence, study)
            )
        yield progress
    if "problems" not in study.settings and (names := parameters_of(study)[:6]):
        yield _picture("Where the runs ended", 3, *(partial(plots.histogram, study, name) for name in names))
        yield parameter_table(study).html()


def _of_section(section: Section) -> Iterator[str]:
    yield _overview(section)
    for name in properties_of(section):
        values = section.values(name)
        if name != main_property(section) and np.nanmin(values) < np.nanmax(values):  # not a fixed one
            yield _picture(f"{name} against position and depth", 3.4, partial(plots.section, section, name))
    yield gather_table(section).html()
    remarks = [
        f"Gather {gather.Index}: {text}"
        for gather in section.gathers.itertuples()
        for text in [gather.message] * (gather.status == FAILED) + gather.warnings.splitlines()
    ]
    if remarks:
        yield f"<p><b>Failures and warnings</b></p>{_listed(remarks)}"


def _other_properties(names: list[str], draw: Panel) -> str:
    """Against depth, side by side."""
    words = ", ".join(PROPERTIES[name].words for name in names)
    return _picture(f"{words} against depth", 5, *(partial(draw, quantity=name) for name in names))


def _listed(items: Sequence[str], look: str = "") -> str:
    """A list, of the class `look`; or nothing."""
    entries = "".join(f"<li>{escape(text)}</li>" for text in items)
    return entries and f'<ul class="{look} tex2jax_ignore">{entries}</ul>'


def _overview(shown: Saved, reference: Profile | None = None, description: str = "An overview") -> str:
    return _image(plots.overview(shown, reference, Figure(layout="constrained")), description)


def _picture(description: str, height: float, *panels: Panel) -> str:
    """Panels in rows of a `height` in inches; or nothing, if there are none."""
    return _image(arrange(Figure(layout="constrained"), in_threes(height, panels)), description) if panels else ""


def _image(figure: Figure, description: str) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=120)
    return (
        f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
    )
