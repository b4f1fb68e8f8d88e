"""A line's section as an xarray dataset, in the layout that `docs/reference/format.md` describes, and as SEG-Y."""

from urllib.parse import unquote

import numpy as np
import pandas as pd
import xarray as xr

from jaxfwi.earth.model import LayeredModel, layer_columns
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.io.datasets import UNITS, columns_along, from_header, header_of, units_of, values_in
from jaxfwi.io.traces.write import column_headers, depth_segy
from jaxfwi.studies.section import BAND, DONE, Section, grids_of, properties_of

_DEAD = 2  # a trace identification code


def from_section(section: Section) -> xr.Dataset:
    variables: dict[str, tuple[object, ...]] = {}
    for name, grid in grids_of(section).items():
        quantity = name if name in PROPERTIES else name.rpartition("_")[0]
        variables[name] = ("gather", "depth"), grid, units_of(quantity)
    for name in ("interfaces", *properties_of(section)):
        layers = np.full((len(section.models), max(section.gathers.layers.max(), 1)), np.nan)
        for row, model in zip(layers, section.models, strict=True):
            if model is not None:
                row[: model.layers] = layer_columns(model).get(name, np.nan)
        variables[f"layer_{name}".replace("interfaces", "top")] = ("gather", "layer"), layers, units_of(name)
    variables |= {name: (*column, UNITS.get(name)) for name, column in columns_along("gather", section.gathers).items()}
    coordinates = {"gather": section.gathers.index.to_numpy(), "depth": ("depth", section.depths, {"units": "m"})}
    return xr.Dataset(variables, coordinates, header_of("section", section)).set_coords("position")


def to_section(data: xr.Dataset) -> Section:
    names = dict.fromkeys(["label", "position", *(str(name) for name in data if data[name].dims == ("gather",))])
    columns = {unquote(name): data[name].values for name in names}
    gathers = pd.DataFrame(columns, pd.RangeIndex(1, data.sizes["gather"] + 1, name="gather"))
    layers = values_in(data, ("top", *PROPERTIES), "layer_{}")

    def model(row: int, count: int) -> LayeredModel:
        arrays = {name: values[row, :count] for name, values in layers.items() if not np.isnan(values[row, 0])}
        return LayeredModel(interfaces=arrays.pop("top")[1:], **arrays)

    sampled = [name for name in PROPERTIES if f"{name}_{BAND[0]}" in data]
    return Section(
        gathers=gathers,
        models=tuple(model(row, count) if count else None for row, count in enumerate(gathers.layers)),
        depths=data["depth"].values,
        bands={name: np.stack([data[f"{name}_{end}"] for end in BAND]) for name in sampled},
        **from_header(data),
    )


def segy_bytes(section: Section, quantity: str) -> bytes:
    """A depth section in SEG-Y revision 1: a trace of IEEE floats for each gather, in order of position."""
    gathers = section.gathers.sort_values("position", kind="stable")
    values = np.nan_to_num(section.values(quantity)[gathers.index - 1].astype(">f4"))
    headers = column_headers(gathers.position.to_numpy())
    headers["ensemble_number"] = gathers.index
    headers["trace_identification_code"][gathers.status != DONE] = _DEAD
    what = f"{PROPERTIES[quantity].words} IN {units_of(quantity)['units']}".upper()
    card = "A GATHER WITH NO RESULT IS A DEAD TRACE OF ZEROS"
    return depth_segy(what, values, headers, 0, section.depths[1], card)
