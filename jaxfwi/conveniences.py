"""The one door from the lower layers to figures and files, for conveniences such as `.plot()` and `.save()`.

Imports otherwise run one way, down the layers. What lies behind this door is imported only when it is used, so a model
or a result needs neither Matplotlib nor xarray until it is drawn or saved.
"""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxfwi.io import saved

    files = saved
else:

    def __getattr__(name: str) -> ModuleType:
        """`conveniences.files` is the module that saves and loads."""
        if name != "files":
            raise AttributeError(name)
        return importlib.import_module("jaxfwi.io.saved")


def drawn_by(function: str) -> "Callable[..., Axes]":
    """A `plot` method, which hands its object to the function of that name in `jaxfwi.plots`."""

    def plot(self: object, ax: "Axes | None" = None, **options: object) -> "Axes":
        from jaxfwi import plots

        return getattr(plots, function)(self, ax=ax, **options)

    plot.__doc__ = f"Draw it on `ax`, or on new axes, and return those. `jaxfwi.plots.{function}` lists the options."
    return plot
