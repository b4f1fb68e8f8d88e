"""LAS logs, profiles and checkshots, and blocking them."""

import numpy as np
import pandas as pd
import pytest

import jaxfwi as fwi
from jaxfwi.cli.folders import read_reference, write_reference
from jaxfwi.earth.properties import PROPERTIES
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
        (las("DEPT.M,DT.US/M", "1 500\n2 5x0"), "row 11.*DT"),
        (las("TIME.S,DT.US/M", "1 500"), "indexed by time"),
        (las("DEPT.M,DT.US/M", ""), "no ~ASCII"),
        ("30 0\n500 0.5\n900 0.9\n", "does not name its 2 columns"),
        ("1000 1050\n2000 1900\n3000 2600\n", "does not name its 2 columns"),
        ("depth,time\n500,0.5\n900,0.9\n", "one-way or two-way"),
        ("depth,twt\n500,0.5\n900,0.4\n1000,1\n", "row 3.*Time must rise"),
        ("depth (ft),velocity\n0,5000\n100,6000\n", "no known unit"),
        (las("DEPT.M,V.V : Voltage,C. : Caliper,DT.DEGC", "1 4 8 80"), "no sonic"),
        (las("INDEX.,DT.US/M", "1 500\n2 500"), "a count of rows"),
        ("depth,velocity (x1000 ft/s)\n0,5\n", "no known unit"),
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


@pytest.mark.parametrize(
    ("curves", "row"),
    [
        ("DEPT.M,SPEED.M/MIN : Logging speed,VP1.M/S : P-wave velocity", "304.8 4.5 3048"),
        ("DEPT.M,SPEED.FT/H,X.M/S : P-wave velocity", "304.8 1800 3048"),
        ("DEPT.M,VEL.M/S : Cable speed,VP_2.M/S", "304.8 100 3048"),
        ("DEPT.M,DT.XYZ,VP.M/S", "304.8 50 3048"),
        ("DEPT.M,DT2.US/F : S-wave slowness: dipole,VP_EDIT.M/S", "304.8 200 3048"),
        ("DEPT.M,DT.US/F : Stoneley slowness,DT3.US/F", "304.8 200 100"),
        ("DEPT.M,VEL.M/S : Average velocity,VINT.M/S", "304.8 2000 3048"),
        ("DEPT.M,DT.US/F : Sonic corrected for mud and not for shear", "304.8 100"),
        ("DEPT.M,DT.US/F : Tube wave transit time,AC.US/F", "304.8 220 100"),
        ("DEPT.M,DT.MS,VP.M/S", "304.8 60 3048"),
        ("DEPT. FT : Depth,DT. US/M : Sonic", "1000 328.0839895"),
        ("DEPT. : Depth in feet,VP. : Velocity (ft/s)", "1000 10000"),
        ("DEPT.M,DT.US/F", "304.8 100\n~Additional\n5 80\n~Core\nTOP.M 5 : of the core"),
        ("DEPTH_FT.,DT.US/F", "1000 100"),
        ("DEPT. : Logged by M Smith from 30 ft above the ground,DT.US/F", "304.8 100"),
        ("DEPT.M,DT.M/S", "304.8 3048"),
        ("DEPT.M,VP.M/MS", "304.8 3.048"),
        ("DEPT.M,SON.VEL..FT/S : sonic velocity", "304.8 10000"),
        ("TDEP  ..1IN,DT.US/F", "120000 100"),
        ("DEPT.0.1IN,DT.US/F", "120000 100"),
        ("DEPT.IN,DT.US/F", "12000 100"),
        ("DEPT.м,DT.мкс/фут", "304.8 100"),
        ("INDEX.,DEPT.M,DT.US/F", "1 304.8 100"),
        ("TIME.MS,DEPTH.FT,DT.US/F", "250 1000 100"),
        ("DT.US/F,DEPT.M", "100 304.8"),
        ("DEPT.M,DT.US/F,DT.US/F", "304.8 -999.25 100"),
    ],
)
def test_what_a_file_states_outranks_a_name(file, curves, row):
    log = fwi.read_log(file(las(curves, row)))
    np.testing.assert_allclose([log.depth, log.velocity], [[304.8], [3048]])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1251", "cp866"])
def test_russian_units(tmp_path, encoding):
    text = las("DEPT.м : глубина,DT.мкс/м : каротаж,RHOB.г/см3", "1000 200 2.3")
    (path := tmp_path / "a.las").write_text(text, encoding=encoding)
    log = fwi.read_log(path)
    np.testing.assert_allclose([log.depth, log.velocity, log.density], [[1000], [5000], [2300]])


@pytest.mark.parametrize(
    "heading",
    [
        *("TVD", "TVDSS", "tvd_ss", "TVDKB", "TVD-RT", "SSTVD", "T.V.D.", "TVDm", "depth_tvd", "TrueVerticalDepth"),
        *(
            "Vert. depth (m)",
            "Vertical Depth [m]",
            "Depth (m TVD)",
            "Depth (mTVDSS)",
            "depth, vertical",
            "Z",
            "Depth subsea",
        ),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_vertical_depth_however_it_is_spelt(file, heading, sign):
    rows = zip([530, 1130, 1830], sign * np.array([500, 1000, 1500]), [500, 900, 1200], strict=True)
    path = file(f"MD (m);{heading};TWT (ms)\n" + "".join(f"{md};{tvd};{twt}\n" for md, tvd, twt in rows))
    np.testing.assert_allclose(fwi.read_log(path).velocity[:3], [2000, 2500, 10000 / 3])
    assert fwi.read_depths(path).tolist() == [500, 1000, 1500]


@pytest.mark.parametrize(
    ("curve", "vertical", "depths"),
    [
        ("TVD.M", "900 950 1000", [900, 950, 1000]),
        ("D2.M : True vertical depth", "900 950 1000", [900, 950, 1000]),
        ("TVD.M : From the measured depth", "900 950 1000", [900, 950, 1000]),
        ("TVD.FT", "3000 3200 3400", [914.4, 975.36, 1036.32]),
        ("TVD.M", "900 -999.25 1000", [900, 950, 1000]),
        ("TVD.M", "-999.25 -999.25 -999.25", [1000, 1100, 1200]),
        ("TVD.M", "0 0 0", [1000, 1100, 1200]),
        ("TVDSS.M", "200 300 400", [1000, 1100, 1200]),  # a vertical well on a mountain
    ],
)
def test_a_deviated_well(file, curve, vertical, depths):
    rows = "\n".join(f"{1000 + 100 * i} {tvd} 400" for i, tvd in enumerate(vertical.split()))
    np.testing.assert_allclose(fwi.read_log(file(las(f"DEPT.M,{curve},DT.US/M", rows))).depth, depths)


@pytest.mark.parametrize(
    ("text", "message", "velocity"),
    [
        (las("DEPT.M,GR.API,DT.US/M", "1 400 45").replace("~A", "~A DEPT DT GR"), "~A.*contradicts.*~Curve", 2500),
        (las("DEPT.M,GR.API,DT.US/M", "# DEPT DT GR\n1 400 45"), "contradicts", 2500),
        (las("DEPT.M,GR.API,DT.US/M", "1 45 400").replace("~A", "~A Depth DT Gamma"), "that of ~Curve", 2500),
        (las("DEPT.M,DT.US/M", "9 400").replace("NULL", "STRT.FT 9 :\nNULL"), "STRT in ~Well is in FT", 2500),
        (las("DEPT.M,DEVI.DEG,DT.US/M", "9 35 400"), "leans 35°", 2500),
        (las("DEPT.M,TVD.M,DT.US/M", "10 30 400\n20 63 400"), "cannot be the vertical depth", 2500),
        (las("DEPT.M,DTS.US/M : Compressional slowness", "9 400"), "as its description says", 2500),
        ("depth,offset (m),owt (ms)\n50,100,25\n100,100,50\n", "read as vertical time", 2000),
        ("depth,twt,vp\n500,0.5,5000\n1000,0.9,5000\n", "50% away", 5000),
    ],
)
def test_statements_that_conflict_get_a_warning(file, text, message, velocity):
    with pytest.warns(fwi.InputWarning, match=message):
        assert fwi.read_log(file(text)).velocity[0] == pytest.approx(velocity)


@pytest.mark.parametrize(
    ("items", "note"),
    [
        ("LMF. KB :|PDAT. GL :|APD.M 30 :|EKB.M 130 :|EGL.M 100 :", "from the kelly bushing, 30 m above the ground"),
        ("LMF. Drill floor :|EDF.FT 110 :|EGL.FT 100 :", "from the drill floor, 3.048 m above the ground"),
        ("EKB.M 30 :|EGL.M -90 :", "probably counted from the kelly bushing, 30 m above sea level"),
        ("DREF. KB :|EREF.M 512 :|EGL.M 500 :", "12 m above the ground"),
        ("LMF. KB :|APD.M -999.25 :", "from the kelly bushing. To count"),
    ],
)
def test_a_datum_is_named_and_can_be_subtracted(file, items, note):
    text = las("DEPT.M,DT.US/M", "130 500").replace("~A", "~Parameter\n" + items.replace("|", "\n") + "\n~A")
    assert note in repr(fwi.read_log(file(text)))
    moved = fwi.read_log(file(text), datum=30)
    assert (moved.depth.tolist(), "counted from" in repr(moved)) == ([100], False)
    from_ground = text.replace("\n~A", "\nLMF. GL :\n~A")
    assert "counted from" not in repr(fwi.read_log(file(from_ground)))


@pytest.mark.parametrize("name", ["Vavg (m/s)", "Vrms", "velocity (m/s)", "Vint (m/s)"])
@pytest.mark.parametrize("values", [(2000, 2222.2, 2500), (2000, 2236.1, 2555), (2000, 2500, 3333)])
@pytest.mark.parametrize("time", ["TWT (ms)", "two-way time [ms]"])
def test_times_outrank_the_velocities_derived_from_them(file, name, values, time):
    rows = zip([500, 1000, 1500], [500, 900, 1200], values, strict=True)
    path = file(f"depth (m),{time},{name}\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    np.testing.assert_allclose(2000 * fwi.read_log(path).block().travel_time([500, 1000, 1500]), [500, 900, 1200])
    with pytest.raises(fwi.InputError, match="read it as a log"):
        fwi.read_model(path)


@pytest.mark.parametrize(("head", "depths"), [(30, [0, 500, 1000]), (400, [0, 900, 1400])])
def test_a_checkshot_is_counted_from_sea_level_unless_on_high_ground(file, head, depths):
    rows = f"{500 + head},{500 + head},500,500\n{1100 + head},{1000 + head},1000,900\n"
    assert fwi.read_log(file("MD,TVD,TVDSS,TWT (ms)\n" + rows)).depth.tolist() == depths


@pytest.mark.parametrize("depths", [(0, 5, 15), (5, 15, "")])
def test_depths_beside_thicknesses_may_be_tops_or_bottoms(file, depths):
    text = "thickness,depth,vp\n5,{},1500\n10,{},2000\nhalf-space,{},2500\n".format(*depths)
    assert fwi.read_model(file(text)).interfaces.tolist() == [5, 15]


def test_a_level_with_no_vertical_depth_is_not_guessed(file):
    path = file("MD,TVD,TWT (ms)\n530,,500\n1130,1000,900\n1400,,1000\n1830,1500,1200\n")
    log = fwi.read_log(path)
    assert (log.depth.tolist(), "2 of 4 values treated as missing" in repr(log)) == ([0, 1000, 1500], True)
    with pytest.raises(fwi.InputError, match=r"row 2.*empty"):
        fwi.read_depths(path)


def test_layers_with_their_times_stay_layers(file):
    path = file("top,velocity,twt (ms)\n0,2000,0\n500,2500,500\n1000,4000,900\n")
    assert fwi.read_log(path).velocity.tolist() == fwi.read_model(path).velocity.tolist() == [2000, 2500, 4000]


@pytest.mark.parametrize(
    "text",
    [
        las("DEPT.M,DTS.US/F,DT.US/F", "0 200 100"),
        las("DEPT.M,DTST.US/F,DTSM.,DTCO.US/F", "0 220 200 100"),
        las("DEPT.M,DT2.US/F : S-wave slowness,DT.US/F", "0 200 100"),
        las("DEPT.M,VSH.V/V,VPVS.,VS.KM/S : From the P-wave velocity,VP.M/S", "0 0.3 2 1.524 3048"),
        "depth,Vp/Vs,S-wave velocity (ft/s),P-wave velocity (ft/s)\n0,2,5000,10000\n",
        "depth,vs,vp\n0,1.524,3.048\n",
        "depth,V_s,V_p\n0,1524,3048\n",
        "depth,Transverse (m/s),Longitudinal (m/s)\n0,1524,3048\n",
    ],
)
def test_shear_sonics(file, text):
    log = fwi.read_log(file(text))
    np.testing.assert_allclose([log.velocity, log.shear_velocity], [[3048], [1524]])
    assert log.block().shear_velocity is None
    assert log.block(elastic=True).shear_velocity == pytest.approx([1524])


def test_a_profile_of_shear_velocity_alone(file):
    path = file("Shear-wave velocity at borehole 3, in ft/s\ndepth,velocity\n0,500\n5,1000\n")
    with pytest.raises(fwi.InputError, match="shear = 'velocity'"):
        fwi.read_log(path)
    log = fwi.read_log(path, shear="velocity")
    np.testing.assert_allclose([log.shear_velocity, log.velocity], [[152.4, 304.8], [np.nan, np.nan]])


def test_a_faulty_shear_curve_does_not_stop_a_log(file):
    path = file(las("DEPT.M,DT.US/F,DTS.US/F", "0 100 abc"))
    log = fwi.read_log(path)
    assert "left out" in repr(log)
    with pytest.raises(fwi.InputError, match="no shear velocity"):
        log.block(elastic=True)
    with pytest.raises(fwi.InputError, match="not a number"):
        fwi.read_log(path, shear="DTS")


@pytest.mark.parametrize("seed", range(8))
def test_an_elastic_log_under_water_keeps_both_travel_times(file, seed):
    rng = np.random.default_rng(seed)
    depth, floor = np.arange(60) * 2.5, rng.integers(0, 20)
    velocity = np.where(depth < depth[floor], 1500, rng.uniform(1600, 4500, 60))
    shear = np.where(depth < depth[floor], 0, velocity / rng.uniform(1.5, 4, 60))
    written = shear.copy()
    written[30:33], written[40], written[45] = -999.25, 0, 5000
    rows = "".join(f"{z},{p},{s}\n" for z, p, s in zip(depth, velocity, written, strict=True))
    log = fwi.read_log(file("depth,vp,vs\n" + rows))
    assert np.flatnonzero(np.isnan(log.shear_velocity)).tolist() == [30, 31, 32, 40, 45]
    assert "vs: 4 of 60 values treated as missing" in repr(log)  # the water's zeros are not, and one is too high
    fine, model = log.block(elastic=True), log.block(rng.integers(1, 12), elastic=True)
    assert fine.shear_velocity[:30].tolist() == shear[:30].tolist()
    places = np.append(model.interfaces, depth[-1])
    np.testing.assert_allclose(model.travel_time(places), fine.travel_time(places))
    ground = places[places > depth[floor]] - depth[floor]
    np.testing.assert_allclose(model.average(ground, "shear_velocity"), fine.average(ground, "shear_velocity"))


def test_a_model_listed_by_thickness(file):
    model = fwi.read_model(file("h_m,vs,vp (m/ms),rho\n2,80,0.36,1800\n4,120,1,1800\n0,360,1.4,1900\n"))
    np.testing.assert_allclose(model.to_dataframe(), [[0, 360, 1800, 80], [2, 1000, 1800, 120], [6, 1400, 1900, 360]])


@pytest.mark.parametrize("suffix", [".csv", ".las"])
def test_every_property_is_written_and_read_back(tmp_path, suffix):
    arrays = {name: [999.25, 1234.5, 2000 + i] for i, name in enumerate(PROPERTIES)}
    model = fwi.LayeredModel(interfaces=[10, 20.5], **arrays | {"shear_velocity": [0, 1.234, 999.25]})
    fwi.write_model(path := tmp_path / f"a{suffix}", model)
    assert fwi.read_model(path).to_dataframe().equals(model.to_dataframe())


def test_a_results_file_has_intervals_and_reads_back(tmp_path, hybrid):
    fwi.write_model(path := tmp_path / "model.csv", hybrid)
    written, frame = pd.read_csv(path), hybrid.to_dataframe()
    np.testing.assert_allclose(written["velocity_low (m/s)"], frame.velocity_low)
    np.testing.assert_allclose(written["top_high (m)"], frame.top_high)
    assert fwi.read_model(path).to_dataframe().equals(hybrid.model.to_dataframe())


@pytest.mark.parametrize("velocity", [[1500, 2000, np.nan], [np.nan] * 3])
def test_a_shear_reference_is_kept_with_its_gaps(tmp_path, velocity):
    log = fwi.Log(
        np.array([0.0, 2, 5]), np.array(velocity), np.full(3, np.nan), shear_velocity=np.array([np.nan, 150, 300])
    )
    write_reference(tmp_path, log)
    kept = read_reference(tmp_path)
    np.testing.assert_array_equal(
        [kept.depth, kept.velocity, kept.shear_velocity], [log.depth, velocity, log.shear_velocity]
    )


def test_a_model_out_of_order_is_refused_by_row(file):
    with pytest.raises(fwi.InputError, match="row 4"):
        fwi.read_model(file("top,velocity\n0,1500\n300,2000\n200,2500\n"))


@pytest.mark.parametrize(
    ("title", "depth", "velocity"),
    [
        ("Depths in feet, velocities in ft/s", 30.48, 609.6),
        ("Depths (ft) and velocities (ft/s)", 30.48, 609.6),
        ("Well 7: depths in feet (velocities in m/s)", 30.48, 2000),
        ("Elevation (ft MSL)", 100, 2000),
        ("Units: ft, ft/s", 30.48, 609.6),
        ("Depth unit,ft\n# Velocity unit,m/s", 30.48, 2000),
        ("Casing diameter in feet: 1", 100, 2000),
        ("Water table (ft): 30", 100, 2000),
        ("Logged at 2 ft/s, well A vs well B", 100, 2000),
        ("No S-wave arrivals were seen", 100, 2000),
    ],
)
def test_only_a_title_that_as_a_whole_states_a_unit_counts(file, title, depth, velocity):
    for header, columns in [("depth,velocity\n", None), ("", ["depth", "vp"])]:
        log = fwi.read_log(file(f"# {title}\n# Site 4\n{header}0,1500\n100,2000\n"), columns=columns)
        np.testing.assert_allclose([log.depth[1], log.velocity[1]], [depth, velocity])


def test_a_models_titles_give_its_units(file):
    model = fwi.read_model(file("Thickness in ft\nVp in km/s\nDensity: g/cc\nh,vp,rho\n10,1.5,1.8\n0,2,2\n"))
    np.testing.assert_allclose(model.to_dataframe(), [[0, 1500, 1800], [3.048, 2000, 2000]])


def test_a_checkshots_title_gives_its_unit(file):
    with pytest.raises(fwi.InputError, match="check the units"):  # in ms they would be possible
        fwi.read_log(file("Times in s\ndepth,twt\n500,500\n1100,900\n"))


@pytest.mark.parametrize("read", [fwi.read_log, read_any])
def test_a_grid_or_several_boreholes_are_not_one_profile(file, read):
    grid = fwi.GridModel(1500 + np.add.outer(50 * np.arange(4), np.arange(3)), 10.0).to_dataframe().to_csv()
    for text, column in [(grid, "x"), ("site,top,vp\nA,0,500\nA,4,900\nB,0,600\nB,7,800\n", "site")]:
        with pytest.raises(fwi.InputError, match=f"more than one '{column}'"):
            read(file(text))
    assert len(read(file("x,depth,vp\n0,0,1500\n5,10,1500\n5,10,2000\n")).depth) == 2  # a well that leans


@pytest.mark.parametrize(
    "text",
    [
        "well,depth,vp\nA,10,1500\nA,20,1600\nB,22,2500\nB,32,2600\n",
        "UWI,depth,twt\n1001,10,0.01\n1001,20,0.02\n1002,10,0.012\n1002,20,0.024\n",
        "# BH1\ndepth,vp\n10,1500\n20,1600\n# BH2\ndepth,vp\n12,2500\n22,2600\n",
    ],
)
def test_several_wells_are_not_one_log(file, text):
    with pytest.raises(fwi.InputError, match="several profiles"):
        fwi.read_log(file(text))


def test_intervals_of_one_well(file):
    log = fwi.read_log(file("well,From (m),To (m),vp\nA,0,4,500\n# a new bit\n,4,9,900\n"))
    assert (log.depth.tolist(), log.velocity.tolist()) == ([0, 4], [500, 900])
