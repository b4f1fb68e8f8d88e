"""LAS logs, profiles and checkshots, and blocking them."""

import numpy as np
import pytest

import jaxfwi as fwi
from jaxfwi.io.describe import describe, read_any


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "log").write_text(text, encoding="utf-8")
        return tmp_path / "log"

    return write


def las(curves, rows, wrap="NO"):
    heads = "".join(f"{curve}{'' if ':' in curve else ' :'}\n" for curve in curves.split(","))
    return f"~V\nVERS. 2.0 :\nWRAP. {wrap} :\n~W\nNULL. -999.25 :\n~C\n{heads}~A\n{rows}\n"


@pytest.mark.parametrize(
    ("curves", "row"),
    [
        ("DEPT.M,DT.US/M,RHOB.K/M3", "304.8 328.0839895 2300"),
        ("DEPT.FT,DTCO.us/ft,RHOZ.g/cm3", "1000 100 2.3"),
        ("DEPTH .F,ACTC .USEC/FT,DLDN .GM/CC", "1000 100,0 2,3"),
        ("MD.M,DTS.US/F,DRHO.G/C3,AC.µs/ft,DEN.G/CC", "304.8 180 1.0 100 2.3"),
        ("DEPT.M,VS.KM/S,VP.KM/S,RHOB.", "304.8 1.5 3.048 2.3"),
        ("DEPT.M,DT.,RHOB.K/M", "304.8 100 2300"),
        ("DEPT.M,DT.US/F,DT_EDIT.US/F,RHOB2.G/CC", "304.8 -999.25 100 2.3"),
        ("DEPT.M,X1.US/F : Sonic transit time,X2.G/CC : Bulk density", "304.8 100 2.3"),
        ("DEPT.M,LITH.,DT.US/F,SP.MV,RHOB.G/CC", '304.8 "fine sand" 100 -1 2.3'),
        ("DEPT.M,DT.US/F,SP.MV,RHOB.G/CC", "304.8 100.000-999.250 2.3"),
    ],
)
def test_mnemonics_and_units(file, curves, row):
    log = fwi.read_log(file(las(curves, row)))
    np.testing.assert_allclose([log.depth, log.velocity, log.density], [[304.8], [3048], [2300]])


def test_nulls_and_spikes_are_missing_and_counted(file):
    rows = "6 500\n5 -999.25\n4 -9999\n3 999.25\n2 5\n1 400"
    log = fwi.read_log(file(las("DEPT.M,DT.US/M", rows)))
    assert log.depth.tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(log.velocity, [2500, *[np.nan] * 4, 2000])
    assert "4 of 6 values treated as missing (1 null or empty, 2 undeclared nulls, 1 outside" in repr(log)


def test_wrapped_rows(file):
    text = las("DEPT.M,GR.API,SP.MV,DT.US/M", "1\n 7 8\n 500\n2\n 7 8\n 400\n3\n 7 8\n 250", "YES")
    np.testing.assert_allclose(fwi.read_log(file(text)).velocity, [2000, 2500, 4000])
    with pytest.raises(fwi.InputError, match=r"row 16.*or the one before"):
        fwi.read_log(file(text.replace(" 7 8\n 500", " 7\n 500")))


def test_a_file_cut_inside_its_last_number_is_refused(file):
    text = las("DEPT.M,DT.US/M", "1 500.0\n2 500.0\n3 500.0").replace("NULL", "STOP.M 9 :\nNULL")
    assert "header says 9" in repr(fwi.read_log(file(text)))
    with pytest.raises(fwi.InputError, match="unfinished"):
        fwi.read_log(file(text[:-4]))


def test_a_curve_named_by_the_caller(file):
    path = file(las("DEPT.M,DT.US/M,MINE.", "1 500 200"))
    assert fwi.read_log(path, sonic="mine (us/m)").velocity == pytest.approx([5000])
    with pytest.raises(fwi.InputError, match="Choose from: DT, MINE"):
        fwi.read_log(path, sonic="DTX")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (las("DEPT.M,GR.API,DTS.US/F", "1 50 200"), "no sonic.*GR, DTS"),
        (las("DEPT.M,DT.US/M", "1 9998\n2 9999"), "no usable velocity.*2 of 2"),
        (las("DEPT.M,DT.", "1 180"), "no known unit"),
        (las("DEPT.M,DT.US/M", "1 500\n2\n3 500"), "row 11: 1 values"),
        (las("DEPT.M,DT.US/M", "1 500\n2 5x0"), "row 11, DT"),
        (las("TIME.S,DT.US/M", "1 500"), "indexed by time"),
        (las("DEPT.M,DT.US/M", ""), "no ~ASCII"),
        ("30 0\n500 0.5\n900 0.9\n", "does not name its 2 columns"),
        ("1000 1050\n2000 1900\n3000 2600\n", "does not name its 2 columns"),
        ("depth,time\n500,0.5\n900,0.9\n", "one-way or two-way"),
        ("depth,twt\n500,0.5\n900,0.4\n1000,1\n", "row 3.*Time must rise"),
        ("depth (ft),velocity\n0,5000\n100,6000\n", "no known unit"),
        ("depth,Vs (m/s),Vrms (m/s)\n0,500,1500\n", "no sonic"),
    ],
)
def test_logs_that_are_refused(file, text, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.read_log(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "Depth (ft),P-wave velocity (ft/s)\n0,5000\n1000,10000\n",
        "z_km,vs_km_s,vp_km_s\n0,1,1.524\n0.3048,2,3.048\n",
        "Tiefe (m);Geschwindigkeit (m/s)\n0;1524\n304,8;3048\n",
        "depth,slowness [us/ft]\n304.8,100\n0,200\n",
        "depth vp\n0 1524\n304.8 1524\n304.8 3048\n",
        "depth vp\n304.8 3048\n304.8 1524\n0 1524\n",
    ],
)
def test_profiles(file, text):
    log = fwi.read_log(file(text))
    np.testing.assert_allclose([log.depth, log.velocity], [[0, 304.8], [1524, 3048]])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("500\t0.5\n1100\t0.9\n", ["depth", "twt"]),
        ("500 250\n1100 450\n", ["depth", "owt"]),
        ("depth,time (ms)\n0,0\n500,500\n1100,900\n", ["depth", "twt"]),
        ("Two-way time (s),Depth (m)\n0.9,1100\n0.5,500\n", None),
    ],
)
def test_a_checkshot_gives_interval_velocities_that_keep_its_times(file, text, columns):
    log = fwi.read_log(file(text), columns=columns)
    np.testing.assert_allclose(log.velocity, [2000, 3000, 3000])
    np.testing.assert_allclose(log.block().travel_time([500, 1100]), [0.25, 0.45])


@pytest.mark.parametrize("options", [{"layers": 1}, {"layers": 7}, {"thickness": 33.0}])
def test_blocking_keeps_travel_time(options):
    depth = 100 + np.arange(1000) * 0.5
    velocity = np.random.default_rng(0).uniform(1500, 4500, 1000)
    velocity[:10] = velocity[500:520] = np.nan
    log = fwi.Log(depth, velocity, np.full(1000, np.nan))
    fine, model = log.block(), log.block(**options)
    assert (fine.layers, fine.velocity_at(0), model.density) == (990, velocity[10], None)
    assert model.layers == options.get("layers", 15)
    places = np.append(model.interfaces, depth[-1])
    np.testing.assert_allclose(model.travel_time(places), fine.travel_time(places), rtol=1e-12)


def test_gaps_in_density_are_filled_by_gardner():
    log = fwi.Log(np.array([0.0, 10, 20]), np.full(3, 2401.0), np.array([np.nan, 2000, 2000]))
    np.testing.assert_allclose(log.block().density, [2170, 2000, 2000])
    np.testing.assert_allclose(log.block(1).density, [2085])


@pytest.mark.parametrize("options", [{"layers": 0}, {"thickness": 1e-300}, {"layers": 2, "thickness": 1}])
def test_bad_blocking(options):
    with pytest.raises(fwi.InputError):
        fwi.Log(np.array([0.0, 10]), np.full(2, 2000.0), np.full(2, np.nan)).block(**options)


def test_a_log_with_no_sonic_is_still_described_and_its_names_stay_text(file):
    table = describe(read_any(file(las("DEPT.M,<script>.API", "1 50\n2 70"))))
    assert ("<script> [API]", 2, 50, 70, None, None) in table.rows
    assert "no sonic" in table.text()
    assert "<script>" not in table.html()


def test_read_any_tells_profiles_from_traces(file):
    assert isinstance(read_any(file("depth,vp\n0,1500\n50,2000\n")), fwi.Log)
    assert isinstance(read_any(file("0 1500\n50 2000\n100 1800\n")), fwi.Log)
    assert isinstance(read_any(file("time,Z,N\n0,1,2\n0.001,2,1\n")), fwi.Traces)


def test_a_model_out_of_order_is_refused_by_row(file):
    with pytest.raises(fwi.InputError, match="row 4"):
        fwi.read_model(file("top,velocity\n0,1500\n300,2000\n200,2500\n"))
