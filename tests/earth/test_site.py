"""Vs30's interval, and site classes."""

import numpy as np
import pytest

import jaxfwi as fwi
from jaxfwi.earth.site import Site, vs30_interval
from jaxfwi.tables import estimate


def ground(shear, interfaces=()):
    return fwi.LayeredModel(2 * np.array(shear, float), interfaces, shear_velocity=shear)


@pytest.mark.parametrize(
    ("vs30", "asce", "eurocode"),
    [
        (150, "E", "D"), (155, "DE", "D"), (210, "DE", "C"), (216, "D", "C"), (300, "D", "C"), (310, "CD", "C"),
        (365, "CD", "B"), (445, "C", "B"), (645, "BC", "B"), (805, "BC", "A"), (920, "B", "A"), (1530, "A", "A"),
    ],
)  # fmt: skip
def test_classes_follow_the_codes_tables(vs30, asce, eurocode):
    site = Site.of(ground([vs30]), 40, vs30, vs30)
    assert (site.asce_7_22, site.eurocode_8, site.extrapolated) == ((asce,), (eurocode,), False)


def test_an_interval_across_a_limit_gives_both_classes_and_says_what_vs30_cannot_tell():
    site = Site.of(ground([350]), 12, 300, 370)
    assert (site.asce_7_22, site.eurocode_8) == (("D", "CD"), ("C", "B"))
    assert "D or CD by ASCE 7-22" in site.sentences()[1]
    assert all(words in " ".join(site.notes) for words in ("extrapolated", "type E if rock", "soft clay"))


def test_soft_soil_on_rock_is_also_type_e():
    model = ground([200, 1000], [10])
    assert Site.of(model, 30, *vs30_interval(model, 30, 0.02)).eurocode_8 == ("B", "E")


@pytest.mark.parametrize(
    ("shear", "interfaces", "expected"),
    [
        ([200, 1200, 780], [10, 60], True),
        ([250, 770], [10], True),
        ([220, 1200], [20.2], True),
        ([220, 1200], [27], False),
        ([220, 1200], [2], False),
        ([220, 1200, 400], [10, 13], False),
        ([500, 1200], [10], False),
    ],
)
def test_type_e_allows_for_how_roughly_a_bed_is_known(shear, interfaces, expected):
    assert ("E" in Site.of(ground(shear, interfaces), 30, 300, 400).eurocode_8) == expected


@pytest.mark.parametrize("seed", range(5))
def test_the_interval_widens_as_less_is_measured(seed):
    rng = np.random.default_rng(seed)
    model = ground(np.sort(rng.uniform(100, 600, 4)), np.sort(rng.uniform(1, 25, 3)))
    vs30, (low, high) = (
        model.average(30, "shear_velocity"),
        np.array([vs30_interval(model, z, 0.03) for z in (4, 12, 30)]).T,
    )
    assert (np.diff(low) > 0).all() and (np.diff(high) < 0).all()
    assert (low[-1], high[-1]) == pytest.approx((vs30 / 1.03, vs30 / 0.97))


def test_digits_are_those_that_the_interval_supports():
    assert estimate(176.234, 175.1, 177.4) == "176 (175–177)"
    assert estimate(243.7, 212.2, 331.9) == "240 (210–330)"
    assert estimate(2.00312, 2.0021, 2.0047) == "2.003 (2.002–2.005)"
