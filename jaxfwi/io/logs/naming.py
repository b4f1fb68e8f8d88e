"""Telling what a curve holds. What the file states, as a unit or a description, outranks the curve's name."""

import re
from functools import partial
from typing import NamedTuple, TypeVar

from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError
from jaxfwi.io.text.units import (
    DENSITY,
    LENGTH,
    SLOWNESS,
    TIME,
    VELOCITY,
    Label,
    Units,
    label,
    listing,
    phrase,
    unit_key,
    words,
)

Labelled = TypeVar("Labelled", bound=Label)  # a table's column, or a grid's variable

# Names, the most trusted first.
_SONICS = words(
    "dt dtc dtco dtp dt4p dtcomp ac actc dtln dtlf dtl dt24 dt35 dtcr dtm sonic son "
    "dts dtsm dtsh dt4s dtshear dtsd dtsx dtsy dtsf dtrs dtts acs sdt slowness"
)
_VELOCITIES = words(
    "vp vs shearvelocity svel vels svelocity swave "
    "velocity vel pvel velp pvelocity vint intervalvelocity pwave v c speed vitesse velocidad"
)
_DENSITIES = words("rhob rhoz den dens density zden zdnc dldn rho rhom rho8 denb bden hden robb sbd2 dichte densite")

_SHEAR = "shear|transvers|scher|cisail|cizall|поперечн"
_OF_WAVE = "(?:wave|sonic|velocity|slowness)"
# The first wave that a description names, before any word such as "from" or "not". The group holds a shear wave.
_DESCRIBED_WAVE = (
    r"(?:(?!\b(?:from|using|for|no|not)\b).)*?"
    rf"(?:({_SHEAR}|\bs ?{_OF_WAVE}|{_OF_WAVE} s$|^vs\b)|compress|longitud|\bp ?{_OF_WAVE})"
)
_OTHER_UNITS = r"v?v|pu|g?api|ohmm?|mv|m3m3|dec|frac\w*|percent|cps|deg[cf]?|psi|kpa|lb(f|gal)?|ppg|(k?m|ft?)(mi?n|hr?)"


class _Quantity(NamedTuple):
    """How to know one: its `names` and `units`, a `description`, and what shows a curve to be something else.

    A well-known name is overruled only by `never`, which is matched to "name: description", since a sonic that is
    "corrected for mud" is still a sonic. Every other name is overruled by one of the words `unlike`.
    """

    names: list[str]
    units: Units
    description: str
    never: str
    unlike: str


_SPEED = _Quantity(
    _SONICS + _VELOCITIES,
    VELOCITY | SLOWNESS,
    r"sonic|compress|shear|\b[ps] ?wave|velocity|slowness|transit",
    r"^(v[ps]?(rms|av|mean|nmo|stk|stack|mig)|(avg?|rms)v|vp.?vs|vs.?vp|vs\d\d:|dtst|dt(ma|mud|f:)|cs:)"
    r"|\b(logging|cable|line|tool|winch|pump) (speed|velocity)"
    r"|: (stoneley|(mud|fluid|matrix) (vel|slow|trans|delta|dt))"
    r"|tube wave|\bof (the )?(borehole )?(mud|fluid)"
    r"|\b(average|mean|rms|stacking|nmo) (p |s |p wave |s wave |shear |shear wave )?velocity",
    r"\b(error|std|min|max|low|high|lower|upper|ratio|stoneley|rayleigh|love|phase|mud|fluid|matrix|cable|tool|logging"
    r"|rms|average|av[ge]?|mean|stacking|nmo)\b",
)
_QUANTITIES = {
    "velocity": _SPEED,
    "shear_velocity": _SPEED,
    "density": _Quantity(
        _DENSITIES,
        DENSITY,
        "bulk density",
        r"^drho|: (apparent )?(mud|fluid|matrix|grain) (density|weight)|: (bulk )?density (correction|porosity)$",
        r"\b(error|std|min|max|low|high|ratio|correction|corr|porosity|matrix|grain|fluid|mud|apparent|delta)\b",
    ),
}


def factor_to_si(quantity: str, curve: Label, where: str) -> float:
    """The factor that brings a curve of some property of the earth, in the file `where`, to that property's unit."""
    unit = PROPERTIES[quantity].unit
    units = {"m/s": VELOCITY, "kg/m³": DENSITY}.get(unit, {unit_key(unit): 1})
    return curve.factor(units, where) if unit else 1


def curves_of(quantity: str, curves: list[Labelled]) -> list[Labelled]:
    """The curves that hold a property of the earth, the most trusted first. A velocity may come as a slowness."""
    if quantity not in _QUANTITIES:
        return [curve for curve in curves if curve.says(f"^{phrase(quantity)} ?[ps]?$")]  # as in Qp
    curves = [curve for curve in curves if quantity == "density" or is_shear(curve) == (quantity != "velocity")]
    rank = partial(_rank, _QUANTITIES[quantity])
    return sorted(filter(rank, curves), key=rank)


def _rank(kind: _Quantity, curve: Label) -> tuple:
    """The curve's place among those of a kind, which is empty if it is not one. One whose unit fits comes first."""
    remark = _remark(curve)
    unit = curve.unit
    fits = unit in kind.units and not (unit == "ms" and curve.name in _SONICS)  # that is an interval of time
    doubt = bool(unit) and not fits
    described = re.search(kind.description, remark)
    if re.search(kind.never, f"{curve.name}: {remark}") or (
        doubt and (unit in TIME | LENGTH or re.fullmatch(_OTHER_UNITS, unit))
    ):
        return ()
    if curve.name in kind.names:
        # A vague name counts only if nothing that is stated is against it.
        against = curve.says("^(v|c|speed|vel|son)$") and not (fits or described) and (unit or remark)
        return () if against else (doubt, 0, kind.names.index(curve.name))
    if curve.mentions(kind.unlike):
        return ()
    # Edited or repeated runs, such as DT_EDIT and RHOB2, and longer headings.
    for place, name in enumerate(kind.names):
        if curve.says(rf"{name}\d*") and len(name) > (1 if fits else 4):
            return doubt, 1, place
    # An unknown name, but a description, or a unit such as "(m/s)" in a heading, that fits.
    return (doubt, 2) if fits and (described or "/" in curve.text) else ()


def is_shear(curve: Label) -> bool:
    """Whether a velocity or slowness is that of shear waves.

    If the description names both waves, the first is the curve's, as in "shear from P-wave".
    """
    found = re.match(_DESCRIBED_WAVE, _remark(curve))
    return bool(found[1]) if found else _named_as_shear(curve)


def is_misnamed(curve: Label) -> bool:
    """Whether the name says one kind of wave and the description the other."""
    return curve.says("^(dtco?|dt4?p|dtcomp|vp|pvel|velp)$") if is_shear(curve) else _named_as_shear(curve)


def _named_as_shear(curve: Label) -> bool:
    return curve.says(
        rf"s[hv]?|swave|beta|vs|\w*({_SHEAR})\w*|^(dts(?!on)|dt\ds|vs(?!p\b))\w*|dt[rt]s|acs|sdt|svel\w*|vels"
    )


def _remark(curve: Label) -> str:
    """The description's words, without the column's number that many files put first, and without "/s"."""
    return phrase(re.sub(r"^[\s\d]+|/\s*s\b", " ", curve.remark))


def is_sonic(curve: Label) -> bool:
    """Whether a curve is a slowness: by its unit, or else by its name."""
    named_so = curve.says(rf"({'|'.join(_SONICS)})\d*")
    return curve.unit in SLOWNESS or (named_so and curve.unit not in VELOCITY)


def named(option: str, name: str, curves: list[Labelled]) -> Labelled:
    """The curve that the caller asked for. A unit in brackets after its name overrules the file's."""
    wanted = label(str(name))
    for curve in curves:
        if curve.text == name:
            return curve
    for curve in curves:
        if curve.name == wanted.name:
            curve.unit = wanted.unit or curve.unit
            return curve
    raise InputError(f"{option}: {name!r} is not known. Choose from: {listing(curves)}.")
