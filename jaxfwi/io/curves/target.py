"""Geopsy's .target files: a gzipped tar archive of one XML document."""

import io
import tarfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.curves.picks import Picks, from_geopsy
from jaxfwi.io.text.decoding import decoded, reading

_MEMBER = "contents.xml"


def is_target(content: bytes) -> bool:
    """Of a file's content, once unpacked. A tar archive begins with the name of its first member."""
    return content.startswith(_MEMBER.encode() + b"\0")


def read_target(path: Path, content: bytes) -> list[Picks]:
    """Its dispersion curves that are enabled. Ellipticity and the other targets are passed over."""
    with reading(path, "a Geopsy target"), np.errstate(all="ignore"):
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
            member = archive.next()
            if member is None or not member.isreg() or member.issparse() or member.size > len(content):
                raise ValueError("its archive holds no whole document")
            text = decoded(path, content[member.offset_data : member.offset_data + member.size])
        if "<!DOCTYPE" in text:  # which could define entities that swell without limit
            raise ValueError("it has a DOCTYPE, which Geopsy never writes")
        root = ElementTree.fromstring(text.strip("\0 \n"))
        targets = [each for each in root.iter() if each.get("type") == "dispersion"]
        curves = [curve for target in targets for curve in target.iter("ModalCurve")]
        found = [_picks(curve) for curve in curves if curve.findtext("enabled", "true").strip() == "true"]
    if not found:
        raise InputError(
            f"{path.name} holds no dispersion curve that is enabled. Add one in Dinver, and save it again."
        )
    return found


def _picks(curve: ElementTree.Element) -> Picks:
    points = [each for each in curve if each.tag in ("StatPoint", "RealStatisticalPoint")]
    valid = [point for point in points if point.findtext("valid", "true").strip() == "true"]
    values = [[float(point.findtext(name, "nan")) for name in ("x", "mean", "stddev", "weight")] for point in valid]
    frequency, slowness, stddev, weight = np.reshape(values, (-1, 4)).T
    modes, kinds = [], set()
    for mode in curve.iter("Mode"):
        wave = mode.findtext("polarization") or mode.findtext("polarisation") or ""
        modes.append((wave.strip().lower() or None, int(mode.findtext("index", "0"))))
        kinds.add(mode.findtext("slowness", "Phase").strip().lower() == "group")
    notes = [f"{len(points) - len(valid)} picks that are marked invalid are left out."] * (len(valid) < len(points))
    notes += ["Its picks' weights are not used: their errors weigh them."] * (len(set(np.nan_to_num(weight))) > 1)
    group = kinds.pop() if len(kinds) == 1 else None
    error = from_geopsy(stddev, 1 / slowness)
    return Picks(frequency, 1 / slowness, error, tuple(modes) or ((None, None),), group, tuple(notes))
