"""Telling what a curve holds. What the file states, as a unit or a description, outranks the curve's name."""

import re
from dataclasses import replace
from typing import NamedTuple

from jaxfwi.errors import one_of
from jaxfwi.io.logs.curves import Curve
from jaxfwi.io.text.units import DENSITY, LENGTH, SLOWNESS, TIME, VELOCITY, Units, label, phrase, words

# Names, the most trusted first.
_SONICS = words("dt dtc dtco dtp dt4p dtcomp ac actc dtln dtlf dtl dt24 dt35 dtcr dtm sonic son slowness")
_VELOCITIES = words("vp velocity vel pvel velp pvelocity vint intervalvelocity pwave v c speed vitesse velocidad")
_SHEAR_SONICS = words("dts dtsm dtsh dt4s dtshear dtsd dtsx dtsy dtsf dtrs dtts acs sdt")
_SHEAR_VELOCITIES = words("vs shearvelocity svel vels svelocity swave")
_DENSITIES = words("rhob rhoz den dens density zden zdnc dldn rho rhom rho8 denb bden hden robb sbd2 dichte densite")
_VAGUE = words("v c speed vel son")  # names that count only if nothing stated is against them

_SHEAR, _OF_WAVE = "shear|transvers|scher|cisail|cizall|поперечн", "(?:wave|sonic|velocity|slowness)"
_OTHER_UNITS = re.compile(
    r"v?v|pu|g?api|ohmm?|mv|m3m3|dec|frac\w*|percent|cps|deg[cf]?|psi|kpa|lb(f|gal)?|ppg|(k?m|ft?)(mi?n|hr?)"
)


class _Quantity(NamedTuple):
    """How to know one: its `names` and `units`, a `description`, and what shows a curve to be something else.

    A well-known name is overruled only by `never`, which is matched to "name: description", since a sonic that is
    "corrected for mud" is still a sonic. Any other name is overruled by one of the words `unlike`.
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
    "shear_velocity": _SPEED._replace(names=_SHEAR_SONICS + _SHEAR_VELOCITIES + _SPEED.names),
    "density": _Quantity(
        _DENSITIES,
        DENSITY,
        "bulk density",
        r"^drho|: (apparent )?(mud|fluid|matrix|grain) (density|weight)|: (bulk )?density (correction|porosity)$",
        r"\b(error|std|min|max|low|high|ratio|correction|corr|porosity|matrix|grain|fluid|mud|apparent|delta)\b",
    ),
}


def curves_of(quantity: str, curves: list[Curve]) -> list[Curve]:
    """The curves that hold a property of the earth, the most trusted first. A velocity may come as a slowness."""
    if quantity not in _QUANTITIES:
        return [curve for curve in curves if curve.says(f"^{phrase(quantity)} ?[ps]?$")]  # as in Qp
    curves = [curve for curve in curves if quantity == "density" or is_shear(curve) == (quantity != "velocity")]
    ranks = [(rank, i) for i, curve in enumerate(curves) if (rank := _rank(curve, _QUANTITIES[quantity]))]
    return [curves[i] for _, i in sorted(ranks)]


def _rank(curve: Curve, kind: _Quantity) -> tuple[bool, int, int] | None:
    """The curve's place among those of a kind, or None if it is not one. Any whose unit fits comes first."""
    remark, unit = _remark(curve), curve.unit
    if curve.written.upper() == "K/M":  # K/M3, in a field too narrow for it
        unit = "km3"
    fits = unit in kind.units and not (unit == "ms" and curve.name in _SONICS)  # that is an interval of time
    doubt, described = bool(unit) and not fits, re.search(kind.description, remark)
    if re.search(kind.never, f"{curve.name}: {remark}") or (
        doubt and (unit in TIME | LENGTH or _OTHER_UNITS.fullmatch(unit))
    ):
        return None
    if curve.name in kind.names:
        against = curve.name in _VAGUE and not (fits or described) and (curve.written or remark)
        return None if against else (doubt, 0, kind.names.index(curve.name))
    if re.search(kind.unlike, " ".join([*curve.words, remark])):
        return None
    # Edited or repeated runs, such as DT_EDIT and RHOB2, and longer headings.
    for stem in _stems(curve):
        if stem in kind.names and len(stem) > (1 if fits else 4):
            return doubt, 1, kind.names.index(stem)
    # An unknown name, but a description, or a unit such as "(m/s)" in a heading, that fits.
    return (doubt, 2, 0) if fits and (described or "/" in curve.text) else None


def is_shear(curve: Curve) -> bool:
    """Whether a velocity or slowness is that of shear waves.

    If the description names both waves, the first is the curve's, as in "shear from P-wave".
    """
    remark = _remark(curve)
    found = re.search(rf"({_SHEAR}|\bs ?{_OF_WAVE}|{_OF_WAVE} s$|^vs\b)|compress|longitud|\bp ?{_OF_WAVE}", remark)
    if found and not re.search(r"\b(from|using|for|no|not)\b", remark[: found.start()]):
        return bool(found[1])
    return _named_as_shear(curve)


def is_misnamed(curve: Curve) -> bool:
    """Whether the name says one kind of wave and the description the other."""
    return curve.says("^(dtco?|dt4?p|dtcomp|vp|pvel|velp)$") if is_shear(curve) else _named_as_shear(curve)


def _named_as_shear(curve: Curve) -> bool:
    said = curve.says(rf"s[hv]?|swave|beta|vs|\w*({_SHEAR})\w*|^(dts(?!on)|dt\ds|vs(?!p\b))\w*")
    return said or curve.name in _SHEAR_SONICS + _SHEAR_VELOCITIES


def _remark(curve: Curve) -> str:
    """The description's words, without the column's number that many files put first, and without "/s"."""
    return phrase(re.sub(r"^[\s\d]+|/\s*s\b", " ", curve.remark))


def _stems(curve: Curve) -> list[str]:
    return [word.rstrip("0123456789") for word in curve.words]


def is_sonic(curve: Curve) -> bool:
    """Whether a curve is a slowness: by its unit, or else by its name."""
    named_so = {curve.name, *_stems(curve)} & {*_SONICS, *_SHEAR_SONICS}
    return curve.unit in SLOWNESS or (curve.unit not in VELOCITY and bool(named_so))


def named(option: str, name: str, curves: list[Curve]) -> Curve:
    """The curve that the caller asked for. A unit in brackets after its name overrules the file's."""
    wanted = label(str(name))
    found = [curve for curve in curves if curve.text.lower() == wanted.text.lower()]
    found += [replace(curve, unit=wanted.unit or curve.unit) for curve in curves if curve.name == wanted.name]
    if not found:
        one_of(option, name, [curve.text for curve in curves])
    return found[0]
