"""The memory that reading one shot from a large SEG-Y file takes, as the peak of a whole fresh process."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxfwi as fwi
from experiments.support.common import Experiment

# Linux's own record of the peak: `getrusage` would include what the parent held when it forked.
READER = """
import sys, jaxfwi
shot = jaxfwi.read_traces(sys.argv[1], shot=int(sys.argv[2]))
print(len(shot.data), next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def write_line(path: Path, shots: int, channels: int, samples: int) -> None:
    data = np.random.default_rng(0).normal(size=(channels, samples))
    fwi.write_traces(path, data, 0.004, offsets=100 + 25 * np.arange(channels), receivers=10, source=6)
    raw = path.read_bytes()
    traces = np.frombuffer(raw, ">i4", offset=3600).reshape(channels, -1).copy()
    with open(path, "wb") as file:
        file.write(raw[:3600])
        for shot in range(1, shots + 1):
            traces[:, 2] = traces[:, 4] = shot  # the record and the source point
            file.write(traces.tobytes())


if __name__ == "__main__":
    experiment = Experiment.start(__file__, __doc__)
    shots, rows = experiment.size(1000, 2), []
    for channels, samples in experiment.size([(120, 2100), (480, 500)], [(12, 100)]):
        with tempfile.TemporaryDirectory() as folder:
            write_line(path := Path(folder) / "line.sgy", shots, channels, samples)
            printed = subprocess.check_output([sys.executable, "-c", READER, path, str(shots // 2)], text=True)
            traces, peak = map(int, printed.split())
            gigabytes, megabytes = path.stat().st_size / 1e9, peak * 1024 / 1e6
            rows.append({"traces read": traces, "samples": samples, "file (GB)": gigabytes, "peak (MB)": megabytes})
    experiment.table("reading", rows)
