"""Trace tables, receiver lists and profiles, however they were saved."""

import bz2
import gzip
import lzma
import re

import numpy as np
import pandas as pd
import pytest

import jaxfwi as fwi
from jaxfwi.io.text.decoding import read_text
from jaxfwi.io.text.units import DENSITY, LENGTH, SLOWNESS, VELOCITY, unit_key

TRACES = "time (s),Géo 1,Géo 2\n0.000,1.5,-2.25\n0.002,-1200.5,0\n0.004,3e-05,4\n0.006,0.125,1.234\n"
DEPTHS = "level,depth (m)\n1,46.677\n2,61.9\n3,1250.125\n"
PROFILE = "depth (m),velocity (m/s)\n0,1500\n300.5,2400.25\n1200,2100\n"


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "clean": str.encode,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "windows-1252": lambda t: t.encode("cp1252"),
    "old mac": lambda t: t.replace("\n", "\r").encode(),
    "decimal commas": lambda t: european(t).encode(),
    "decimal commas and tabs": lambda t: european(t).replace(";", "\t").encode(),
    "decimal commas and spaces": lambda t: european(t).replace(";", "  ").encode(),
    "digit groups": lambda t: re.sub(r"(\d)(\d{3})(?=[,;])", r"\1.\2", european(t)).encode(),
    "quoted": lambda t: re.sub(r"[^,\n]+", r'"\g<0>"', t).encode(),
    "sep line": lambda t: ("sep=;\n" + t.replace(",", ";")).encode(),
    "spaces": lambda t: t.replace(",", " ").encode(),
    "titles": lambda t: ("Well 7, run 2\nExported 2024-01-02,,\n,,\n" + t).encode(),
    "blank rows": lambda t: t.replace("\n", "\n\n").encode(),
    "comments": lambda t: ("# a, b\n" + t.replace("\n", "\n# note, 1\n")).encode(),
    "commented header": lambda t: ("# " + t).encode(),
    "no header": lambda t: t.split("\n", 1)[1].encode(),
    "upper case": lambda t: t.upper().encode(),
    "trailing delimiters": lambda t: t.replace("\n", ",\n").encode(),
    "margin": lambda t: re.sub(r"(?m)^(?=.)", ",", t).encode(),
    "line break in a heading": lambda t: re.sub(r"(\w+) (\(\w\))", r'"\1\n\2"', t).encode(),
    "gzip": lambda t: gzip.compress(t.encode("utf-16")),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
    "footer": lambda t: (t + "End of data\n").encode(),
}


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_the_way_a_table_was_saved_does_not_matter(file, saved):
    found = fwi.read_traces(file(saved(TRACES)))
    assert found.data.tolist() == [[1.5, -1200.5, 3e-5, 0.125], [-2.25, 0, 4, 1.234]]
    assert (found.dt, found.start) == (0.002, 0)
    assert fwi.read_depths(file(saved(DEPTHS))).tolist() == [46.677, 61.9, 1250.125]
    log = fwi.read_log(file(saved(PROFILE)))
    assert (log.depth.tolist(), log.velocity.tolist()) == ([0, 300.5, 1200], [1500, 2400.25, 2100])


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Time (ms),a", 1e-3),
        ("t_ms,a", 1e-3),
        ("TIME [µs],a", 1e-6),
        ("TIME (µS),a".upper(), 1e-6),
        ("time in microseconds,a", 1e-6),
        ("time/us,a", 1e-6),
        ("TimeMs,a", 1e-3),
        ("time,a\nms,mV", 1e-3),
        ("time (s),100", 1),
    ],
)
def test_time_units(file, heading, unit):
    found = fwi.read_traces(file(f"{heading}\n-2,1\n0,5\n2,-1\n"))
    assert (found.dt, found.start, found.data.tolist()) == (2 * unit, -2 * unit, [[1, 5, -1]])


def test_times_with_no_unit_that_may_be_ms_need_dt(file):
    path = file("time,a\n4,1\n6,5\n8,-1\n")
    with pytest.raises(fwi.InputError, match="steps of 2, but has no unit"):
        fwi.read_traces(path)
    assert fwi.read_traces(path, dt=0.002).start == 0.004


def test_rounded_times_give_the_interval_that_was_meant(file):
    rows = "".join(f"{i * 0.00025:.4f},{i % 3}\n" for i in range(400))
    assert fwi.read_traces(file("time,a\n" + rows)).dt == 0.00025


@pytest.mark.parametrize("index", [True, False])
def test_pandas_default_headings_and_index_are_not_samples(file, index):
    data = np.random.default_rng(0).normal(size=(3, 30))
    found = fwi.read_traces(file(pd.DataFrame(data.T).to_csv(index=index)))
    np.testing.assert_array_equal(found.data, data)
    assert found.dt is None


def test_a_trace_in_each_row(tmp_path):
    data = np.random.default_rng(0).normal(size=(3, 30))
    np.savetxt(tmp_path / "a.txt", data)
    np.testing.assert_array_equal(fwi.read_traces(tmp_path / "a.txt", receiver_count=3).data, data)


def test_times_in_the_first_row(file):
    times, samples = (",".join(map(str, row)) for row in (range(0, 20, 2), [1, -1] * 5))
    found = fwi.read_traces(file(f"time (ms),{times}\nA,{samples}\nB,{samples}\n"))
    assert (found.dt, found.data.tolist()) == (0.002, [[1, -1] * 5] * 2)


def test_a_first_row_of_0_1_2_under_a_header_is_samples(file):
    found = fwi.read_traces(file("Time (ms) Trace 1 Trace 2\n0 1 2\n2 3 -4\n4 5 1\n"))
    assert (found.dt, found.data.tolist()) == (0.002, [[1, 3, 5], [2, -4, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRACES.replace("0.006", "0.008"), "row 5.*from 0.004 to 0.008"),
        ("".join(f"{t / 1000},{t % 2}\n" for t in (0, 1, 2, 3, 5, 6, 7)), "row 5.*evenly"),
        (TRACES.replace("-1200.5", ""), r"row 3, column 2 \(Géo 1\).*empty"),
        (TRACES.replace("-1200.5", "NaN"), "row 3.*NaN"),
        (TRACES.replace("1.5", "1.5x"), "row 2.*not a number"),
        (TRACES.replace("0.000", "#DIV/0!"), "row 2.*not a number"),
        (TRACES.replace("0.000", "about 0"), "row 2.*not a number"),
        (TRACES[:-7], "row 5: 2 cells"),
        (TRACES.split("\n")[0], "no table of plain numbers"),
        (TRACES.replace("(s)", "(min)"), "unit of 'time .min.'"),
        (b"PK\x03\x04\x14\0\0\0", "Save the sheet as CSV"),
        (b"", "empty"),
        (PROFILE, "is a profile"),
        ("100,200\n" + "0.1,0.2\n-0.3,0.1\n" * 5, "look like headings"),
    ],
)
def test_a_faulty_trace_table_is_refused_by_row(file, text, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.read_traces(file(text))


def test_an_empty_cell_in_a_dropped_trace_is_no_error(file):
    assert fwi.read_traces(file(TRACES.replace("-1200.5", "")), drop=[1]).numbers.tolist() == [2]


@pytest.mark.parametrize(
    ("text", "depths"),
    [
        ("Depth (ft)\n100\n200\n", [30.48, 60.96]),
        ("name,source depth,receiver_depth_feet\nG 1,3,100\nG 2,3,200\n", [30.48, 60.96]),
        ("# depths in feet\n100\n200\n", [30.48, 60.96]),
        ("depth\n46,5\n61,25\n", [46.5, 61.25]),
        ("level,depth\n1,50\n2,60\n", [50, 60]),
        ("1,50.5\n2,60\n3,70\n", [50.5, 60, 70]),
        ("10, 20.5, 30", [10, 20.5, 30]),
        ("12.5", [12.5]),
        ("10 m\n20 m\n", [10, 20]),
        ("Depth (ft bgs)\n100\n200\n", [30.48, 60.96]),
        ("level,depth_ft,comment\n1,100\n2,200,noisy\n3,300\n4,400\n", [30.48, 60.96, 91.44, 121.92]),
        ('level,station,depth\n1,"Top tool\nreclamped",850.5\n2,"A ""b""\n\nc",975\n', [850.5, 975]),
        ('1 "Top tool\nreclamped" 850.5\n2 B 975\n3 C 1100\n', [850.5, 975, 1100]),
        ('level,depth,casing\n1,10,5"\n2,20,"\n3,30,"\n4,40,7"\n', [10, 20, 30, 40]),
        ("md (m),tvd (m)\n100,99\n200,195\n", [99, 195]),
        ('level,depth\n1,950.5\n2,"1,200"\n', [950.5, 1200]),
    ],
)
def test_receiver_lists(file, text, depths):
    np.testing.assert_allclose(fwi.read_depths(file(text)), depths)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("46,5\n61,25\n", "decimal comma, or two numbers"),
        ("level;depth\n1;950\n2;1.200\n", "row 3.*thousands or decimals"),
        ('level,depth,remark\n1,10,"open\n2,20,closed"\n3,30,\n', "row 2: a quote opens"),
        ("10 ft\n20 ft\n", "row 1: the unit 'ft'"),
        ("depth,unit\n10,m\n20,Feet\n", "row 3: the unit 'Feet'"),
        ("depth\n10'\n20'\n", "no table of plain numbers"),
        ("x,y\n5,7\n9,3\n", "which column"),
        ("level\n1\n2\n3\n", "which column"),
        ("depth\n#REF!\n10\n20\n", "row 2"),
        ("depth\n-10\n-20\n", "elevations"),
    ],
)
def test_an_ambiguous_receiver_list_is_refused(file, text, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.read_depths(file(text))


def test_receivers_counted_from_two_levels_get_a_warning(file):
    with pytest.warns(fwi.InputWarning, match="30 m above the zero of TVDSS"):
        assert fwi.read_depths(file("MD,TVDSS\n130,100\n230,200\n")).tolist() == [130, 230]


def test_every_unit_of_length_over_every_unit_of_time():
    for length, metres in {"m": 1, "km": 1e3, "ft": 0.3048, "cm": 0.01}.items():
        for time, seconds in {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "µs": 1e-6}.items():
            assert VELOCITY[unit_key(f"{length}/{time}")] == pytest.approx(metres / seconds)
            assert SLOWNESS[unit_key(f"{time}/{length}")] == pytest.approx(seconds / metres)


@pytest.mark.parametrize(
    ("table", "factor", "spellings"),
    [
        (LENGTH, 1, "meter|Metres|m"),
        (LENGTH, 1e3, "kilometer|kilometres"),
        (LENGTH, 0.3048, "feet|international_foot"),
        (VELOCITY, 1, "m s-1|m.s-1|m s**-1|m s⁻¹|meter second-1|metres per second"),
        (VELOCITY, 1e3, "km s-1|km s^-1|kilometers/second|m ms-1"),
        (VELOCITY, 0.3048, "ft s-1|feet/second"),
        (DENSITY, 1, "kg m-3|kg/m^3|kilogram meter-3|kilograms per cubic metre"),
        (DENSITY, 1e3, "g cm-3|g.cm-3|gram/centimeter3|t/m³"),
    ],
)
def test_units_as_netcdf_spells_them(table, factor, spellings):
    for spelling in spellings.split("|"):
        assert table[unit_key(spelling)] == pytest.approx(factor), spelling


def test_a_compressed_file_is_held_to_the_limits_and_checked(file):
    packed = gzip.compress(b"1\n" * 50_000)
    with fwi.configure(max_file_bytes=1000), pytest.raises(fwi.InputError, match="max_file_bytes"):
        fwi.read_depths(file(packed))
    with pytest.raises(fwi.InputError, match="cut short"):
        fwi.read_depths(file(packed[:-20]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_read_text(file, encoding):
    assert read_text(file('title = "Forêt – µ"\r\n'.encode(encoding))) == 'title = "Forêt – µ"\n'


def test_paths_that_are_not_files(tmp_path):
    for path, message in ((tmp_path, "folder"), (tmp_path / "absent.csv", "no such file"), (3, "name of a")):
        with pytest.raises(fwi.InputError, match=message):
            read_text(path)


def test_a_wavelet_file(file):
    wavelet = fwi.read_wavelet(file("time (ms),amplitude\n-1,0\n0,1\n1,0\n"), kind="pulse")
    assert (wavelet.dt, wavelet.start, wavelet.kind) == (0.001, -0.001, "pulse")
    assert wavelet.pulse(0.0) == pytest.approx(1)
    with pytest.raises(fwi.InputError, match="no sample interval"):
        fwi.read_wavelet(file("0\n1\n0\n"), kind="source")
    with pytest.raises(fwi.InputError, match="2 traces"):
        fwi.read_wavelet(file(TRACES), kind="source")


@pytest.mark.parametrize("heading", ["Période (µs)", "densité (kg/m³)", "v ± 2 °C", "глубина; скорость (м/с)"])
@pytest.mark.parametrize("rows", [1, 3000])
def test_a_few_words_above_many_numbers_settle_the_code_page(file, heading, rows):
    text = f"{heading}\n" + "1,5;2,25\n" * rows
    for encoding in ("utf-8", "cp1251" if "м" in heading else "cp1252"):
        assert read_text(file(text.encode(encoding))) == text


def test_a_first_row_with_no_value_is_not_a_header(file):
    with pytest.raises(fwi.InputError, match="row 2"):
        fwi.read_depths(file("depth\n#N/A\n10\n20\n"))
