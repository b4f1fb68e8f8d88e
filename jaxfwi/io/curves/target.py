"""Geopsy's .target files: a gzipped tar archive of one XML document."""

import io
import tarfile
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.curves.errors import from_geopsy
from jaxfwi.io.curves.picks import Picks, kind_in
from jaxfwi.io.text.decoding import decoded, reading


def is_target(content: bytes) -> bool:
    """Of a file's content, once unpacked. A tar archive begins with the name of its first member."""
    return content.startswith(b"contents.xml\0")


def read_target(path: Path, content: bytes) -> list[Picks]:
    """Its dispersion curves that are enabled. Ellipticity and the other targets are passed over."""
    with reading(path, "a Geopsy target"), tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
        member = archive.getmember("contents.xml")
        text = decoded(path, content[member.offset_data :][: member.size])
        if "<!DOCTYPE" in text:  # which could define entities that swell without limit
            raise ValueError("it has a DOCTYPE, which Geopsy never writes")
        curves = fromstring(text.strip()).iterfind(".//*[@type='dispersion']//ModalCurve")
        found = [_picks(curve) for curve in curves if _is_true(curve, "enabled")]
    if not found:
        raise InputError(
            f"{path.name} holds no dispersion curve that is enabled. Add one in Dinver, and save it again."
        )
    return found


def _is_true(element: Element, field: str) -> bool:
    return element.findtext(field, "true").strip() == "true"


def _picks(curve: Element) -> Picks:
    points = curve.findall("*[x]")  # a StatPoint, or in later versions a RealStatisticalPoint
    valid = [point for point in points if _is_true(point, "valid")]
    values = [[float(point.findtext(name, "nan")) for name in ("x", "mean", "stddev", "weight")] for point in valid]
    frequency, slowness, stddev, weight = np.reshape(values, (-1, 4)).T
    kind = kind_in(";".join(str(field.text).lower() for field in curve.iterfind("Mode/*")))
    kind.modes.update(int(index.text or 0) for index in curve.iterfind("Mode/index"))
    notes = [f"{len(points) - len(valid)} picks that are marked invalid are left out."] * (len(valid) < len(points))
    notes += ["Its picks' weights are not used: their errors weigh them."] * (len(set(np.nan_to_num(weight))) > 1)
    return Picks(np.array([frequency, 1 / slowness, from_geopsy(stddev, 1 / slowness)]), kind, notes)
