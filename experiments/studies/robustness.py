"""Damage and kills. It exits with 1 if anything is lost or misread.

`fuzz` reads 100,000 mutated files, under caps on memory and time. `sectors` zeroes each sector of each kind of
saved file. `kills` stops each command at 50 random moments, and then runs it to its end.
"""

import faulthandler
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import jaxfwi as fwi
from experiments.support.common import Experiment, paper_problem

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
import fuzzing

MOST_SECONDS, MOST_BYTES = 10, 6 * 2**30  # for one input; and of address space, of which JAX reserves much
JOB = fuzzing.JOB.replace("offsets = { first = 5.0, spacing = 2.0, count = 6 }\n", "")
LINE = '[data]\nfile = "g*.npy"\ndt = 0.004\n' + JOB[JOB.index("[survey]") :].replace("dt = 0.004\n", "")
JOBS = {
    "invert": JOB + "[posterior]\nsearches = 1\ndraws = 64\n",
    "study": JOB + '[study]\nmethods = ["pso", "anms"]\nruns = 300\n',
    "line": LINE.replace("samples = 200\n", "") + '[line]\ngroup = "file"\n',
}


def fuzz(run: Experiment) -> int:
    def too_long(*_: object) -> None:
        raise TimeoutError

    faulthandler.enable()
    limit = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, limit[1]))
    signal.signal(signal.SIGPROF, too_long)
    counts: dict[str, Counter[str]] = {}
    with tempfile.TemporaryDirectory() as folder:
        seeds = fuzzing.seeds(Path(folder))
        first = int(os.environ.get("FIRST", 0))
        for number in range(first, first + run.size(int(os.environ.get("COUNT", 100_000)), 100)):
            name = list(seeds)[number % len(seeds)]
            content, began = fuzzing.mutated(seeds[name][0], np.random.default_rng(number)), perf_counter()
            signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
            try:
                found = fuzzing.outcome(seeds[name][1], Path(folder, name), content)
                found = found if perf_counter() - began < MOST_SECONDS else "faults"  # a reader may catch the alarm
            except Exception:
                found = "faults"
                (run.out / f"{number}-{name}.log").write_text(traceback.format_exc())
            signal.setitimer(signal.ITIMER_PROF, 0)
            if found == "faults":
                (run.out / f"{number}-{name}").write_bytes(content)
            counts.setdefault(name, Counter(read=0, refused=0, faults=0))[found] += 1
    resource.setrlimit(resource.RLIMIT_AS, limit)
    return int(run.table("fuzz", [{"file": name, **found} for name, found in counts.items()]).faults.sum())


def sectors(run: Experiment) -> int:
    problem, rows = paper_problem(fwi.Reflectivity(), noise=0.05), []
    saved: dict[str, Any] = {"study": fwi.study("sphere", methods=["anms"], runs=run.size(200, 2))}
    if not run.quick:
        saved["result"] = result = fwi.invert(problem, seed=0)
        saved["posterior"] = fwi.sample(problem, result, seed=0, searches=1)
        saved["section"] = fwi.invert_line([problem] * 3, positions=[0, 1, 2])
        saved["grid"] = fwi.GridModel(1500 + np.add.outer(20.0 * np.arange(60), np.arange(90)), 10.0)
    for name, one in saved.items():
        path, read = run.out / f"{name}.nc", fwi.read_model if name == "grid" else fwi.load
        fwi.write_model(path, one) if name == "grid" else one.save(path)
        whole, sound, counts = path.read_bytes(), read(path).to_xarray(), Counter(same=0, refused=0, faults=0)
        for at in range(0, len(whole), 512):
            path.write_bytes(whole[:at] + bytes(len(whole[at : at + 512])) + whole[at + 512 :])
            try:
                counts["same" if read(path).to_xarray().identical(sound) else "faults"] += 1
            except fwi.InputError as error:
                counts["refused" if "damaged" in str(error) else "faults"] += 1
        rows.append({"file": name, **counts})
    return int(run.table("sectors", rows).faults.sum())


def kills(run: Experiment) -> int:
    """Each kill is in a new folder, at a moment between the folder's claim and the command's end."""
    rng, rows = np.random.default_rng(0), []
    for kind, text in run.size(JOBS, {}).items():
        with tempfile.TemporaryDirectory() as name:
            (job := (folder := Path(name)) / "job.toml").write_text(text)
            survey = fwi.Survey(10.0, [20.0], fwi.Ricker(15.0), dt=0.004, samples=200)
            for gather in range(12):
                np.save(
                    folder / f"g{gather}.npy", fwi.simulate(fwi.LayeredModel([1500, 2000], [200 + 9 * gather]), survey)
                )
            command = [sys.executable, "-m", "jaxfwi", "study" if kind == "study" else "invert", str(job), "--out"]
            _, took = [_run(command, folder / f"whole{turn}") for turn in range(2)][-1]
            counts = Counter(killed=0, with_finished_work=0, faults=0)
            while counts["killed"] < 50:
                out = Path(tempfile.mkdtemp(dir=folder)) / "out"
                if _run(command, out, rng.uniform(0, took))[0] != -signal.SIGKILL:
                    continue
                finished = _finished(out)
                sound = _run(command, out)[0] == 0 and _numbers(out) == _numbers(folder / "whole0")
                kept = finished.items() <= _finished(out).items()
                counts.update(killed=1, with_finished_work=bool(finished), faults=not (sound and kept))
            rows.append({"command": kind, **counts})
    return int(run.table("kills", rows).faults.sum()) if rows else 0


def _run(command: list[str], out: Path, killed_after: float | None = None) -> tuple[int, float]:
    """Its exit status, and how long it ran once it had made its folder."""
    with subprocess.Popen([*command, str(out)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while not out.exists() and _still_runs(process, 0.01):
            pass
        began = perf_counter()
        if _still_runs(process, killed_after):
            process.kill()
        return process.wait(), perf_counter() - began


def _still_runs(process: subprocess.Popen[bytes], after: float | None) -> bool:
    try:
        process.wait(after)
    except subprocess.TimeoutExpired:
        return True
    return False


def _finished(out: Path) -> dict[str, object]:
    """Every saved file must open. Rows hold their own timing, so one that was done again would differ."""
    found: dict[str, object] = {str(path): json.loads(path.read_text()) for path in out.glob("*/[0-9a-f]*.json")}
    return found | {str(path): type(fwi.load(path)) for path in out.glob("**/[!.]*.nc")}


def _numbers(out: Path) -> list[Any]:
    found = fwi.load(out)
    if isinstance(found, fwi.Result):
        return [found.misfit, *fwi.load(out / "posterior.nc").misfits]
    return list((found.runs if isinstance(found, fwi.Study) else found.gathers).misfit)


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__, ["fuzz", "sectors", "kills"])
    warnings.simplefilter("ignore")
    sys.exit(sum(part(run) for part in (sectors, kills, fuzz) if part.__name__ in run.parts) > 0)
