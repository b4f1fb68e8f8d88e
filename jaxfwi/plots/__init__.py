"""Figures. Each function takes Matplotlib axes as `ax`, or makes them, and returns them."""

from jaxfwi.plots.figures import overview
from jaxfwi.plots.fits import fit
from jaxfwi.plots.gathers import dispersion, gather
from jaxfwi.plots.picks import curves
from jaxfwi.plots.posteriors import average, posterior
from jaxfwi.plots.profiles import model
from jaxfwi.plots.progress import ecdf
from jaxfwi.plots.searches import animation, convergence, swarm
from jaxfwi.plots.sections import section
from jaxfwi.plots.statistics import histogram, scatter, success
from jaxfwi.plots.style import title
from jaxfwi.plots.waveforms import traces, wavefield

__all__ = [
    "animation",
    "average",
    "convergence",
    "curves",
    "dispersion",
    "ecdf",
    "fit",
    "gather",
    "histogram",
    "model",
    "overview",
    "posterior",
    "scatter",
    "section",
    "success",
    "swarm",
    "title",
    "traces",
    "wavefield",
]
