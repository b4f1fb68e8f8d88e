"""One self-contained HTML page for a result, a study, a section or a posterior."""

import base64
import io
from collections.abc import Iterator
from dataclasses import replace
from html import escape

import numpy as np
from matplotlib.figure import Figure

from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import collecting_warnings
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.wording import has_units
from jaxfwi.plots import fits, posteriors, profiles, sections, site_summary, statistics, waveforms
from jaxfwi.plots.figures import overview
from jaxfwi.plots.progress import ecdf
from jaxfwi.plots.searches import convergence
from jaxfwi.posterior.ensemble import Posterior, varying
from jaxfwi.studies.section import FAILED, Section, gather_table, main_property, properties_of
from jaxfwi.studies.summary import Study, parameter_table, parameters_of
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
</style></head>
<body><h1>{title}</h1>
{body}
</body></html>
"""


def page(
    saved: Result | Study | Section | Posterior,
    reference: profiles.Profile | None = None,
    posterior: Posterior | None = None,
) -> str:
    """Warnings, tables, figures and settings, with a result's `posterior`. It needs no script and fetches nothing."""
    title = saved.title or f"jaxfwi {type(saved).__name__.lower()}"
    warnings = dict.fromkeys([*saved.warnings, *(posterior.warnings if posterior else ())])
    parts, findings = [], []
    if isinstance(saved, Result):
        of_a_site = saved.seen is None and site_summary.suits(saved)
        warnings.pop(saved.message, None)
        parts.append(_verdict(saved, of_a_site))
        if of_a_site:
            findings = [_image(site_summary.figure(saved, reference, _figure(11, 5)), "The profile and the ridges")]
            findings += [table.html() for table in site_summary.tables(saved, posterior)] + ["<h2>Details</h2>"]
    items = "".join(f"<li>{escape(text)}</li>" for text in warnings)
    cautions = [f'<ul class="warnings">{items}</ul>'] if warnings else []
    parts += [*findings[:2], *cautions, *findings[2:]]
    saved = replace(saved, title="", warnings=())
    picture = _image(overview(saved, reference, _figure()), "An overview")
    if isinstance(saved, Section):
        parts += [picture, *_of_section(saved)]
    elif isinstance(saved, Study):
        parts += [table_of(saved).html(), picture, *_of_study(saved)]
    elif isinstance(saved, Posterior):
        parts += [table_of(saved).html(), picture, *_of_posterior(saved, reference)]
    else:
        details = [table_of(saved).html(), picture]
        if posterior:
            posterior = replace(posterior, title="", warnings=())
            details += [table_of(posterior).html(), _image(overview(posterior, reference, _figure()), "The posterior")]
            details += _of_posterior(posterior, reference)
        details += _of_result(saved, reference)
        parts += details if has_units(saved) else map(without_units, details)
    parts.append(Table("Settings", ["setting", "value"], list(saved.settings.items())).html())
    if saved.job:
        parts.append(f"<p><b>Job</b></p><pre>{escape(saved.job)}</pre>")
    parts.append(Table("Versions", list(saved.versions), [list(saved.versions.values())]).html())
    return _PAGE.format(title=escape(title), body="\n".join(parts))


def _verdict(result: Result, of_a_site: bool) -> str:
    if result.converged:
        words = site_summary.fit_in_words(result) if of_a_site else result.message
        return f'<p class="verdict tex2jax_ignore"><strong>Converged.</strong> {escape(words)}</p>'
    head = "Not converged, so no Vs30 or site class is given." if of_a_site else "Not converged."
    return f'<p class="verdict failed tex2jax_ignore"><strong>{head}</strong> {escape(result.message)}</p>'


def _of_result(result: Result, reference: profiles.Profile | None) -> Iterator[str]:
    if result.seen is None and (quantities := _other_quantities(result)):
        figure = _figure(3.6 * len(quantities), 5)
        for quantity, ax in zip(quantities, figure.subplots(1, len(quantities), squeeze=False)[0], strict=True):
            profiles.model(result, reference, quantity=quantity, ax=ax)
        yield _image(figure, f"{', '.join(PROPERTIES[name].words for name in quantities)} against depth")
    if fits.is_gather(result) and len(shots := fits.shots_of(result)) > 1:
        for shot in shots:
            fits.fit(result, shot=shot, ax=(figure := _figure(11, 4)).subplots())
            yield _image(figure, f"The fit to shot {shot}")
    if wavelet := result.wavelet:
        figure, time = _figure(9, 2.4), wavelet.start + wavelet.dt * np.arange(len(wavelet.values))
        ax = waveforms.traces(wavelet.values, wavelet, label="estimated pulse", ax=figure.subplots())
        ax.set_xlim(*time[np.abs(wavelet.values) > 0.03][[0, -1]] + [-5 * wavelet.dt, 5 * wavelet.dt])
        yield _image(figure, "The estimated pulse")
    correlation = result.correlation if result.seen is None else result.correlation.iloc[:0, :0]
    pairs = [
        (a, b, float(correlation.loc[a, b])) for i, a in enumerate(correlation) for b in correlation.index[i + 1 :]
    ]
    pairs = sorted((pair for pair in pairs if np.isfinite(pair[2])), key=lambda pair: -abs(pair[2]))[:10]
    note = "Intervals and correlations hold near this model only; another may fit as well."
    if result.seen is None:
        strongest = [(a, b, f"{c:.3f}") for a, b, c in pairs]
        yield Table("Strongest correlations", ["parameter", "with", "correlation"], strongest, [note]).html()
    rows = [[name, *vars(phase).values()] for name, phase in result.phases.items()]
    yield Table("Phases", ["phase", "evaluations", "with gradients", "time (s)"], rows).html()
    yield table_of(result.bounds).html()


def _other_quantities(result: Result) -> list[str]:
    """The properties that were searched for, but for the one in the overview. Poisson's ratio gives P velocity."""
    searched = {name.rpartition("_")[0].replace("poisson", "velocity") for name in result.parameters.index}
    return [name for name in PROPERTIES if name in searched and name != profiles.leading_quantity(result.model)]


def _of_posterior(posterior: Posterior, reference: profiles.Profile | None) -> Iterator[str]:
    if quantities := varying(posterior)[1:]:
        figure = _figure(3.6 * len(quantities), 5)
        for quantity, ax in zip(quantities, figure.subplots(1, len(quantities), squeeze=False)[0], strict=True):
            posteriors.posterior(posterior, reference, quantity=quantity, ax=ax)
        yield _image(figure, "The posterior of the other properties")


def _of_study(study: Study) -> Iterator[str]:
    if len(study.history):
        left, right = (figure := _figure(11, 4.2)).subplots(1, 2)
        with collecting_warnings():
            ecdf(study, ax=left)
            convergence(study, ax=right)
        yield _image(figure, "Progress against cost")
    if names := [] if "problems" in study.settings else parameters_of(study)[:6]:
        figure = _figure(11, 3 * ((len(names) + 2) // 3))
        for i, name in enumerate(names, 1):
            statistics.histogram(study, name, ax=figure.add_subplot((len(names) + 2) // 3, min(len(names), 3), i))
        yield _image(figure, "Where the runs ended")
        yield parameter_table(study).html()


def _of_section(section: Section) -> Iterator[str]:
    for quantity in properties_of(section):
        values = section.values(quantity)
        if quantity != main_property(section) and np.nanmin(values) < np.nanmax(values):  # not a fixed one
            figure = _figure(11, 3.4)
            sections.section(section, quantity, ax=figure.subplots())
            yield _image(figure, f"{quantity} against position and depth")
    yield gather_table(section).html()
    remarks = []
    for number, gather in section.gathers.iterrows():
        failure = [gather.message] if gather.status == FAILED else []
        remarks += [f"<li>Gather {number}: {escape(text)}</li>" for text in failure + gather.warnings.splitlines()]
    if remarks:
        yield f"<p><b>Failures and warnings</b></p><ul>{''.join(remarks)}</ul>"


def _figure(*size: float) -> Figure:
    return Figure(size or None, layout="constrained")  # type: ignore[arg-type]


def _image(figure: Figure, description: str) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=120)
    content = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{content}">'
