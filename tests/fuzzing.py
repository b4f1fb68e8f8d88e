"""A seeded fuzzer. It makes a small sound file of each kind that we read, and mutates it."""

import gzip
import io
import re
import struct
import tarfile
import warnings
from functools import partial

import numpy as np
from trace_files import build, pulses, seg2

import jaxfwi as fwi
from jaxfwi.io.curves.read import is_curve
from jaxfwi.io.describe import describe, describe_curves, read_any
from jaxfwi.jobs.job import Job

LIMITS = {"max_memory_bytes": 2**28, "max_file_bytes": 2**24}
WORDS = [
    b"",
    b"-1",
    b"0",
    b"nan",
    b"inf",
    b"1e308",
    b"-1e-320",
    b"9" * 400,
    b"1,5",
    b"\t",
    b'"',
    b"#",
    b"\xff",
    b"x",
    b"\n",
]
EXTREMES = [0, 1, -1, 2, 127, 128, 255, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**63]
LAS = """~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nSTRT.M 10 :\nSTOP.M 40 :\nSTEP.M 10 :\nNULL. -999.25 :
EKB.M 5 :
~C\nDEPT.M :\nDT.US/F :\nRHOB.G/CC :\nDTS.US/F :\n~A
10 150 2.0 400\n20 140 2.1 350\n30 -999.25 2.2 300\n40 120 2.3 250\n"""
JOB = """[truth]\nvelocity = [1500.0, 2000.0]\ninterfaces = [250.0]\n[survey]\nsource = 10.0\nreceivers = 20.0
offsets = { first = 5.0, spacing = 2.0, count = 6 }\nwavelet = { ricker = 15.0 }\ndt = 0.004\nsamples = 200
[model]\nlayers = 2\nvelocity = [1400.0, 3000.0]\ndepth = [30.0, 500.0]\n[search]\nseed = 1\n"""


def inspected(path):
    """What `jaxfwi inspect` does."""
    return (describe_curves(fwi.read_curves(path)) if is_curve(path, None) else describe(read_any([path]))).text()


def _job(path):
    job = Job.read(path)
    return job.bounds, job.simulated_survey, job.search()


def _target():
    points = "".join(
        f"<StatPoint><x>{x}</x><mean>{1 / c}</mean><stddev>1.05</stddev><valid>true</valid></StatPoint>"
        for x, c in [(4, 500), (8, 300), (16, 200)]
    )
    mode = "<Mode><slowness>Phase</slowness><polarisation>Love</polarisation><index>1</index></Mode>"
    return f'<Dinver><TargetList><ModalCurveTarget type="dispersion"><ModalCurve>{mode}{points}</ModalCurve></ModalCurveTarget></TargetList></Dinver>'  # noqa: E501


def _packed_target(path):
    """The XML is what was mutated, since an archive's own checksum would refuse nearly every change."""
    content = path.read_bytes()
    with tarfile.open(path, "w:gz") as archive:
        (member := tarfile.TarInfo("contents.xml")).size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return fwi.read_curves(path)


def seeds(folder):
    """For each kind's file name: its sound content, and what reads it."""
    import obspy

    data, x = pulses(6)[:, ::5].copy(), 5 + 2 * np.arange(6)
    where = lambda i: {9: ("i", 1 + i // 3), 37: ("i", x[i]), 41: ("i", -i), 73: ("i", 1), 81: ("i", 1 + x[i])}  # noqa: E731
    build(folder / "a.sgy", data, trace=where)
    build(folder / "rev2.sgy", data, binary={3501: ("B", 2), 3269: ("I", 40), 3273: ("d", 2000), 3513: ("Q", 6)})
    build(folder / "a.su", data, order="<", su=True, trace=where)
    keywords = [
        "SAMPLE_INTERVAL 0.001",
        "DELAY -0.01",
        "SOURCE_LOCATION 0 0 -2",
        "DATUM 50",
        "STACK 2",
        "SHOT_SEQUENCE_NUMBER 1",
        "FIXED_GAIN 24",
    ]
    shot = folder / "shot.dat"
    shot.write_bytes(seg2(data, lambda i: [*keywords, f"RECEIVER_LOCATION {x[i]}", f"CDP_NUMBER {i}"], ["UNITS FEET"]))
    stream = obspy.Stream([obspy.Trace(row, {"station": f"S{i}", "channel": "HHZ"}) for i, row in enumerate(data[:2])])
    stream.write(folder / "a.mseed", "MSEED", reclen=256)
    stream[0].write(str(folder / "a.sac"), "SAC")
    fwi.write_traces(folder / "a.csv", data[:3], 0.002, receivers=[10, 20, 30], source=1)
    np.save(folder / "a.npy", data)
    np.savez(folder / "a.npz", data=data, dt=0.002, offsets=x)
    soil = fwi.LayeredModel([400, 900, 1800], [4, 12], density=1800, q=20, shear_velocity=[180, 300, 600])
    grid = fwi.GridModel(1500 + np.add.outer(50 * np.arange(6), np.arange(9)), 10.0)
    for name, model in {
        "model.csv": soil,
        "model.txt": soil,
        "grid.sgy": grid,
        "grid.npy": grid,
        "grid.bin": grid,
    }.items():
        fwi.write_model(folder / name, model)
    fwi.write_model(folder / "grid.nc", grid)
    grid.to_xarray().to_netcdf(folder / "classic.nc", engine="scipy")
    texts = {
        "well.las": LAS,
        "checkshot.txt": "# a well\nDepth (m);TWT (ms)\n100;110,5\n200;205,5\n300;290,5\n",
        "receivers.txt": "level depth_ft\n1 100\n2 150\n3 200\n",
        "wavelet.txt": "time (ms)\tamplitude\n0\t0.1\n2\t1\n4\t-0.6\n6\t0.05\n",
        "curve.csv": "frequency (Hz),velocity (m/s),error (%),mode,wave\n4,500,5,0,R\n8,300,5,0,R\n16,350,4,1,L\n",
        "geopsy.txt": "# Curve name: a\n# Rayleigh 0\n4 0.002 1.05 1 1\n8 0.003 1.05 1 1\n16 0.005 1.04 1 0\n32 0.006 1.1 1 1\n",  # noqa: E501
        "curve.target": _target(),
        "points.csv": "x (m),y,z,geophone,shot,first\n"
        + "".join(f"{2 * i},0,{100 - i / 10},1,{int(not i)},{int(not i)}\n" for i in range(6)),
        "points.txt": "SOURCES\nshot.dat 0 100\nRECEIVERS\n" + "".join(f"{each} 100.5\n" for each in x),
        "job.toml": JOB,
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    (folder / "a.sgy.gz").write_bytes(gzip.compress((folder / "a.sgy").read_bytes()))
    (folder / "sound").mkdir()
    (sound := folder / "sound" / shot.name).write_bytes(shot.read_bytes())
    readers = {
        "receivers.txt": fwi.read_depths,
        "wavelet.txt": partial(fwi.read_wavelet, kind="pulse"),
        "curve.target": _packed_target,
        "job.toml": _job,
        "well.las": lambda path: fwi.read_log(path).block(elastic=True),
        **dict.fromkeys(["model.csv", "model.txt", "grid.sgy", "grid.nc", "classic.nc"], fwi.read_model),
        **dict.fromkeys(["grid.npy", "grid.bin"], partial(fwi.read_model, spacing=10, shape=(6, 9))),
        **dict.fromkeys(["points.csv", "points.txt"], lambda path: fwi.read_traces(sound, coordinates=path)),
    }
    files = sorted(path for path in folder.iterdir() if path.is_file())
    return {path.name: (path.read_bytes(), readers.get(path.name, inspected)) for path in files}


def mutated(content, rng):
    """With a few changes. In a binary file they fall mostly on what is not blank, as its headers' fields are."""
    raw = bytearray(content)
    for _ in range(min(rng.geometric(0.5), 6)):
        used = np.flatnonzero(~np.isin(np.frombuffer(bytes(raw), "u1"), (0, 0x40)))
        at = (
            int(rng.choice(used)) - int(rng.integers(4))
            if len(used) and rng.random() < 0.6
            else rng.integers(len(raw) + 1)
        )
        at, length, kind = max(at, 0), int(rng.geometric(0.1)), rng.integers(9)
        if 0 not in content and rng.random() < 0.9:  # raw bytes only make text no text
            kind = rng.choice([0, 2, 3, 7, 7, 7, 8, 8])
        tokens = list(re.finditer(rb"[\w.+-]+", bytes(raw)))
        if kind == 0 and at < len(raw):
            raw[at] ^= 1 << rng.integers(8)
        elif kind == 1:
            raw[at : at + length] = rng.bytes(length)
        elif kind == 2:
            del raw[at : len(raw) if rng.random() < 0.3 else at + length]
        elif kind == 3:
            raw[at:at] = raw[max(at - length, 0) : at] * int(rng.integers(1, 4))
        elif kind in (4, 5):
            size, number = int(rng.choice([1, 2, 4, 8])), EXTREMES[rng.integers(len(EXTREMES))]
            raw[at - at % size : at - at % size + size] = (number % 256**size).to_bytes(
                size, rng.choice(["big", "little"])
            )
        elif kind == 6:
            code = str(rng.choice(["<f", ">f", "<d", ">d"]))
            raw[at - at % 4 : at - at % 4 + struct.calcsize(code)] = struct.pack(
                code, rng.choice([np.nan, np.inf, 3e38])
            )
        elif tokens:
            one, other = (tokens[i] for i in rng.integers(len(tokens), size=2))
            word = WORDS[rng.integers(len(WORDS))] if kind == 7 else other[0]
            # A binary file's text must keep its length, or nothing after it would be found.
            raw[one.start() : one.end()] = word[: len(one[0])].ljust(len(one[0])) if 0 in content else word
    return bytes(raw)


def outcome(read, path, content):
    """ "read" or "refused". Anything else is raised, and so is a warning that is not ours."""
    path.write_bytes(content)
    with warnings.catch_warnings(), fwi.configure(**LIMITS):
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", fwi.InputWarning)
        try:
            read(path)
        except fwi.InputError as error:
            assert 20 < len(str(error)) < 2000, f"an unclear refusal: {str(error)[:300]}"
            return "refused"
    return "read"
