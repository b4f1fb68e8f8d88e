"""Files of picks, and Geopsy's models."""

import io
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
from reference import DATA, needs_data

import jaxfwi as fwi

F, C = np.array([3.0, 5, 8, 13, 21, 34]), np.array([520.0, 410, 300, 235, 200, 185])
ERROR = 0.04 * C
FACTOR, OF_SLOWNESS = 0 * C + (1.04 + 1 / 0.96) / 2, (1 / (C - ERROR) - 1 / (C + ERROR)) / 2


def table(header, *columns, between=" "):
    return "\n".join([header, *(between.join(f"{v:.12g}" for v in row) for row in zip(*columns, strict=True))]) + "\n"


def read(text, tmp_path, **options):
    (tmp_path / "picks.txt").write_text(text, encoding="utf-8")
    return fwi.read_curves(tmp_path / "picks.txt", **options)


def target(path, body, encoding="utf-16"):
    content = f"<Dinver><TargetList>{body}</TargetList></Dinver>".encode(encoding)
    with tarfile.open(path, "w:gz", format=tarfile.GNU_FORMAT) as archive:
        (member := tarfile.TarInfo("contents.xml")).size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return path


def modal(stddev=FACTOR, modes=(("Love", 1),), tag="RealStatisticalPoint", spelling="polarization", more=""):
    named = "".join(
        f"<Mode><slowness>Phase</slowness><{spelling}>{w}</{spelling}><index>{n}</index></Mode>" for w, n in modes
    )
    point = "<{0}><x>{1}</x><mean>{2}</mean><stddev>{3}</stddev><weight>1</weight><valid>{4}</valid></{0}>"
    points = [point.format(tag, *row, "true") for row in zip(F, 1 / C, stddev, strict=True)]
    return f"<ModalCurve>{more}{named}{''.join(points)}{point.format(tag, 50, 0.1, 0, 'false')}</ModalCurve>"


TABLES = [
    table("#Frequency,Velocity,Velstd", F, C, ERROR, between=","),
    table(
        "#swprepost v2.0.0,,\n#1 potential descriptions:,,\n#rayleigh 0,,\n"
        "#Frequency (Hz),Velocity (m/s),Velocity Standard Deviation (m/s)",
        F,
        C,
        ERROR,
        between=",",
    ),
    table("", F, 1 / C, FACTOR),
    table("# | Frequency (Hz) | Slowness (s/m) | Stddev (s/m) | Weight | ", F, 1 / C, OF_SLOWNESS, 0 * F + 1),
    table("# | Frequency (Hz) | Slowness (s/m) | Stddev | Weight | ", F, 1 / C, FACTOR, 0 * F + 1, 0 * F + 1),
    table("", F, C, ERROR),
    table("Period (s);Phase velocity (km/s);Error", 1 / F, C / 1e3, ERROR / 1e3, between=";").replace(".", ","),
    table("wavelength (ft),Vr (ft/s),error (%)", C / F / 0.3048, C / 0.3048, 0 * F + 4, between=","),
    table("slowness (s/km),f_hz,std", 1e3 / C, F, 1e3 * OF_SLOWNESS, between=","),
    table("f_hz,c_mean,lognormal_std_factor", F, C, FACTOR, between=","),
    table("freq\tvelocity\tcov\tvelocity max", F, C, 0 * F + 0.04, 2 * C, between="\t"),
    table("# Velocities in ft/s\nFrequency,Velocity,Error", F, C / 0.3048, ERROR / 0.3048, between=","),
    table("# MASW phase velocity [ft/s] vs frequency [Hz]\nf,v,error", F, C / 0.3048, ERROR / 0.3048, between=","),
    table("# Velocities in ft/s", F, C / 0.3048, ERROR / 0.3048),
    table("Units: kHz, km/s\nErrors in %\nf v error", F / 1e3, C / 1e3, 0 * F + 4),
    table("f,v,95% error (m/s)", F, C, 1.959964 * ERROR, between=","),
    table("# Errors are 2 sigma\nf,v,error", F, C, 2 * ERROR, between=","),
    table("f,v,Uncertainty (2σ)", F, C, 2 * ERROR, between=","),
    table("f,Velocity (km/s),±", F, C / 1e3, ERROR / 1e3, between=","),
    table("f,v,+/- (%)", F, C, 0 * F + 4, between=","),
    table("Frequency,Velocity,Lower,Upper", F, C, C - ERROR, C + ERROR, between=","),
    table("f,v (km/s),v_max (m/s),v_min (m/s)", F, C / 1e3, C + ERROR, C - ERROR, between=","),
    table("f,v,lower error,upper error", F, C, 0.5 * ERROR, 1.5 * ERROR, between=","),
    table("f,v,Lower 95%,Upper 95%", F, C, C - 1.959964 * ERROR, C + 1.959964 * ERROR, between=","),
    "Frequency (Hz),Velocity ± error (m/s)\n" + "".join(f"{f},{c} ± {0.04 * c}\n" for f, c in zip(F, C, strict=True)),
    "f v err\n" + "".join(f"{f} {c} +/- {0.04 * c}\n" for f, c in zip(F, C, strict=True)),
    "f;v\n" + "".join(f"{f};{c}±4%\n" for f, c in zip(F, C, strict=True)),
]


@pytest.mark.parametrize("text", TABLES, ids=range(len(TABLES)))
def test_every_form_gives_the_same_curve_and_inspect_knows_it(text, tmp_path, jaxfwi):
    (curve,) = read(text, tmp_path)
    assert np.array([curve.frequency, curve.velocity, curve.error]) == pytest.approx(np.array([F, C, ERROR]))
    assert (curve.wave, curve.mode, curve.group) == ("rayleigh", 0, False)
    assert json.loads(jaxfwi("inspect", "picks.txt", "--json").out)["rows"][0][:2] == ["Rayleigh mode 0", 6]


def test_several_curves_in_one_file(tmp_path):
    blocks = "# 2 Love dispersion mode(s)\n" + table("# Mode 0", F, 1 / C) + table("# Mode 1", F, 0.5 / C)
    assert [(c.wave, c.mode, round(c.velocity[0])) for c in read(blocks, tmp_path, relative_error=0.1)] == [
        ("love", 0, 520),
        ("love", 1, 1040),
    ]
    rows = "wave,mode,frequency,group velocity,error\nRayleigh,0,5,300,9\nLove,2,9,500,9\nRayleigh,0,7,250,9\n"
    assert [(c.wave, c.mode, c.group, len(c.error)) for c in read(rows, tmp_path)] == [
        ("rayleigh", 0, True, 2),
        ("love", 2, True, 1),
    ]


HEADER = "Frequency (Hz),Velocity (m/s),Error (m/s)\n"
LOWER, HIGHER = "4,450,18\n9,310,12\n16,240,9\n28,205,8\n", "14,500,20\n22,430,17\n35,360,14\n"
R0, R1, L0, L1 = ("rayleigh", 0, False), ("rayleigh", 1, False), ("love", 0, False), ("love", 1, False)


def kinds(curves):
    return [(curve.wave, curve.mode, curve.group) for curve in curves]


def with_column(name, first, second):
    rows = [f"{row},{cell}\n" for part, cell in ((LOWER, first), (HIGHER, second)) for row in part.split()]
    return f"{HEADER.strip()},{name}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("title", "kind"),
    [
        *[
            (title, R0)
            for title in (
                "Northern Survey Group, line 2",
                "Group interval 2 m",
                "Group 3",
                "Surface Wave Group",
                "Site: Love Street",
                "Operator: J. Love",
                "No Love waves were seen",
                "Trigger mode: 2",
                "L1",
                "Phase 2 of the project",
                "Wind at 4 ft/s",
                "Fundamental mode (mode 1)",
                "Rayleigh waves at Love Field",
                "Love Lane school Rayleigh wave picks",
                "Acme Group dispersion curve",
                "Instrument: Geode, mode 2",
                "Acquisition mode: 2",
                "Picks exclude the first higher mode",
            )
        ],
        ("Love", L0),
        ("MASW Love", L0),
        ("Onda Love", L0),
        ("Garner Valley Love wave dispersion curve", L0),
        ("Acme Group Love waves", L0),
        ("Line 2 Love wave phase velocity vs frequency", L0),
        ("Hill and Dale first higher mode at site 4", R1),
        ("Hill Farm group velocity", ("rayleigh", 0, True)),
        ("Wave type: LOVE", L0),
        ("Love-wave dispersion curve for site 4", L0),
        ("Site 4, Love waves, mode 1", L1),
        ("love 1", L1),
        ("Love waves (transverse component)", L0),
        ("Mode = 1", R1),
        ("Rayleigh wave, first higher mode", R1),
        ("1st overtone", R1),
        ("Second higher Love mode", ("love", 2, False)),
        ("Group velocity", ("rayleigh", 0, True)),
    ],
)
def test_only_a_comment_that_as_a_whole_states_a_wave_or_mode_counts(title, kind, tmp_path):
    for mark in ("# ", "% ", ""):
        assert kinds(read(f"{mark}{title}\n{HEADER}{LOWER}", tmp_path)) == [kind]
    assert kinds(read(f"# {title}\n{LOWER.replace(',', ' ')}", tmp_path)) == [kind]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"# Rayleigh mode 0\n{HEADER}{LOWER}# Rayleigh mode 1\n{HIGHER}", [R0, R1]),
        (f"# Love\n{HEADER}# Mode 0:\n{LOWER}\n# Mode 1:\n{HIGHER}", [L0, L1]),
        (f"Rayleigh,,\n{HEADER}{LOWER}Love,,\n{HEADER}{HIGHER}", [R0, L0]),
        (f"{HEADER}Fundamental\n{LOWER}First higher mode\n{HIGHER}", [R0, R1]),
        (f"# Fundamental (mode 1)\n{HEADER}{LOWER}# Mode 2\n{HIGHER}", [R0, R1]),
        (f"{HEADER}{LOWER}\n{HEADER.replace('Vel', 'Love vel')}{HIGHER}", [R0, L0]),
        (f"# MASW Rayleigh wave picks\n{HEADER}{LOWER}# MASW Love wave picks\n{HIGHER}", [R0, L0]),
        (with_column("mode_id", 0, 1), [R0, R1]),
        (with_column("Modus", 0, 1), [R0, R1]),
        (with_column("Zweig", "fundamental", "first higher"), [R0, R1]),
        (with_column("Mode #", "fundamental", "1st higher"), [R0, R1]),
        (with_column("Mode", "R0", "L1"), [R0, L1]),
        (with_column("Type", "Rayleigh", "Love"), [R0, L0]),
        (with_column("Type", "phase", "group"), [R0, ("rayleigh", 0, True)]),
        (
            "f,Mode 0 (m/s),std,Mode 1 (m/s),std\n4,450,18,,\n9,310,12,500,20\n16,240,9,430,17\n28,205,8,360,14\n",
            [R0, R1],
        ),
    ],
)
def test_two_labelled_curves_are_two(text, expected, tmp_path):
    for saved in (text, text.replace(",", ";"), text.replace(",", "\t").upper()):
        curves = read(saved, tmp_path)
        assert kinds(curves) == expected
        assert [curve.error.tolist() for curve in curves] == [[18, 12, 9, 8], [20, 17, 14]]


@pytest.mark.parametrize(
    ("text", "words", "options", "modes"),
    [
        (f"{HEADER}{LOWER}\n{HIGHER}", "second curve seems to begin at row 7", {"mode": 0}, [0]),
        (f"{HEADER}{LOWER}{HEADER}{HIGHER}", "row 7", {"mode": 0}, [0]),
        (f"{HEADER}{LOWER}{HIGHER}", "more than one curve", {"mode": 0}, [0]),
        (f"# Curve name: a\n{HEADER}{LOWER}# Curve name: b\n{HIGHER}", "several curves", {"mode": 0}, [0, 0]),
        (with_column("mode", 1, 2), "no mode 0.*fundamental = 1", {"fundamental": 1}, [0, 1]),
        (f"# Mode 1\n{HEADER}{LOWER}# Mode 2\n{HIGHER}", "no mode 0", {"fundamental": 0}, [1, 2]),
        (with_column("Ast", 0, 1).replace("14,", "30,").replace("22,", "32,"), "begin at row 6", {"mode": 0}, [0]),
        (f"# Higher mode\n{HEADER}{HIGHER}", "rayleigh 1 or rayleigh 2", {"mode": 2}, [2]),
        (f"# Second mode\n{HEADER}{HIGHER}", "rayleigh 1 or rayleigh 2", {"mode": 1}, [1]),
    ],
)
def test_modes_that_the_file_leaves_open_are_asked(text, words, options, modes, tmp_path):
    with pytest.raises(fwi.InputError, match=words):
        read(text, tmp_path)
    assert [curve.mode for curve in read(text, tmp_path, **options)] == modes


@pytest.mark.parametrize("title", ["Love and Rayleigh waves", "Love wave picks not smoothed", "Hill Farm, Love"])
def test_a_title_that_leaves_love_waves_open_is_asked(title, tmp_path):
    with pytest.raises(fwi.InputError, match="wave="):
        read(f"# {title}\n{HEADER}{LOWER}", tmp_path)
    assert kinds(read(f"# {title}\n{HEADER}{LOWER}", tmp_path, wave="love")) == [L0]


@pytest.mark.parametrize(
    ("headings", "expected"),
    [
        ("Fundamental (m/s),First higher (m/s)", [R0, R1]),
        ("Velocity,First higher mode", [R0, R1]),
        ("R0 (m/s),L1 (m/s)", [R0, L1]),
    ],
)
def test_curves_side_by_side(headings, expected, tmp_path):
    assert kinds(read(table(f"f (Hz),{headings}", F, C, 2 * C, between=","), tmp_path, relative_error=0.1)) == expected


def test_a_stray_blank_row_or_comment_does_not_part_a_curve(tmp_path):
    for stray in ("", "# Love Street was noisy here", HEADER.strip()):
        (curve,) = read(HEADER + LOWER.replace("\n16", f"\n{stray}\n16"), tmp_path)
        assert len(curve.frequency) == 4


def test_gaps_are_named_and_a_missing_error_is_warned_of(tmp_path):
    with pytest.warns(fwi.InputWarning, match="no error, so 5%"):
        (curve,) = read(table("", F, C * [0, 1, 1, 1, 1, 0]), tmp_path)
    assert curve.error == pytest.approx(0.05 * C[1:-1]) and "2 rows that have no pick" in repr(curve)


def test_targets_of_both_versions(tmp_path):
    ellipticity = f'<ModalCurveTarget type="ellipticity">{modal()}</ModalCurveTarget>'
    new = f'<DispersionTarget type="dispersion">{modal()}{modal(more="<enabled>false</enabled>")}</DispersionTarget>'
    old = modal(OF_SLOWNESS, tag="StatPoint", spelling="polarisation")
    old = f'<ModalCurveTarget type="dispersion">{old}</ModalCurveTarget>'
    for body, encoding in [(new, "utf-16"), (old, "utf-8")]:
        (curve,) = fwi.read_curves(target(tmp_path / "site.target", body + ellipticity, encoding))
        assert (curve.wave, curve.mode) == ("love", 1) and curve.error == pytest.approx(ERROR)
    either = target(tmp_path / "two.target", f'<A type="dispersion">{modal(modes=[("Love", 0), ("Love", 1)])}</A>')
    with pytest.raises(fwi.InputError, match="love 0 or love 1"):
        fwi.read_curves(either)
    assert fwi.read_curves(either, mode=1)[0].mode == 1


@pytest.mark.parametrize(
    ("text", "words", "columns"),
    [
        (table("", 1 / F, C, ERROR), "could then be period", ["period", "velocity", "error"]),
        (table("", F, C / 1e3, ERROR / 1e3), "km/s, or slowness", ["frequency", "velocity (km/s)", "error"]),
        (table("", F, C, FACTOR), "a share, a factor", ["frequency", "velocity", "error factor"]),
        (table("f v std", F, C / 1e3, ERROR / 1e3), "has no unit", ["f", "v (km/s)", "std"]),
        (table("f v error", F, C, 0 * F + 0.04), "a share of the velocity", ["f", "v", "relative error"]),
        (table("f,v,std,Oberton (m/s)", F, C, ERROR, 2 * C, between=","), "another curve", ["f", "v", "std", "other"]),
        (
            table("wavelength,v (ft/s),std (m/s)", C / F / 0.3048, C / 0.3048, ERROR, between=","),
            "'wavelength' has no unit",
            ["wavelength (ft)", "v", "std"],
        ),
        (table("f v c std", F, C, C, ERROR), "could each be the velocity", ["f", "v", "other", "std"]),
    ],
)
def test_what_is_ambiguous_is_asked_and_columns_settle_it(text, words, columns, tmp_path):
    with pytest.raises(fwi.InputError, match=words):
        read(text, tmp_path)
    (curve,) = read(text, tmp_path, columns=columns)
    assert np.array([curve.frequency, curve.velocity, curve.error]) == pytest.approx(np.array([F, C, ERROR]))


@pytest.mark.parametrize("q", [None, [10, 20, 40]])
def test_geopsys_models(q, tmp_path):
    model = fwi.LayeredModel([400, 900, 1800], [2.5, 9.5], [1800, 1900, 2000], q, shear_velocity=[180, 260, 520])
    fwi.write_model(path := tmp_path / "ground.model", model)
    assert path.read_text().splitlines()[1:3] == ["3", "2.5 400 180 1800" + " 10 10" * bool(q)]
    assert repr(fwi.read_model(path)) == repr(model)
    path.write_text(path.read_text() * 2)
    with pytest.warns(fwi.InputWarning, match="several models"):
        assert repr(fwi.read_model(path)) == repr(model)
    path.write_text("\n".join(path.read_text().splitlines()[:4]))
    with pytest.raises(fwi.InputError, match="promises 3 layers"):
        fwi.read_model(path)


def test_from_a_curve_to_a_report(jaxfwi):
    truth, frequency = fwi.LayeredModel([400, 1100], [12], 1900, shear_velocity=[200, 550]), np.geomspace(3, 40, 24)
    Path("site.csv").write_text(
        table("", 1 / frequency, velocity := fwi.phase_velocity(truth, frequency), velocity / 50)
    )
    jaxfwi("init", "site.csv", "--columns", "period,velocity,error")
    found = json.loads(jaxfwi("invert", "job.toml", "--json").out)
    assert found["site"]["vs30"] == pytest.approx(truth.average(30, "shear_velocity"), rel=0.05)
    assert "Vs30" in Path(jaxfwi("report", "results/job").out.strip()).read_text()


@needs_data
def test_the_public_curves_agree_with_each_other():
    for same in [
        ("example.csv", "example_dv2.txt", "example_dv3.txt"),
        ("swinvert_tar1.csv", "from_tar1_3.4.2_dinver.target"),
    ]:
        (first,), *others = (fwi.read_curves(DATA / "curves/geopsy" / name) for name in same)
        for (curve,) in others:
            assert np.r_[curve.velocity, curve.error] == pytest.approx(np.r_[first.velocity, first.error], rel=1e-6)
    for path in (DATA / "curves/mirandola").glob("*cuttoff*.txt"):
        rows = np.loadtxt(path)
        assert fwi.read_curves(path, relative_error=0.05)[0].velocity == pytest.approx(rows[rows[:, 1] > 0, 1])
