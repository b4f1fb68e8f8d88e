"""How long users wait for `jaxfwi demo`, the SAFOD job and nine hammer blows, the first time and again.

Give the path of a checkout of another version to time it in turns with this one. Each
command is a process of its own with a cache folder of its own, and keeps its best wall-clock time.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from experiments.support.common import DATA, JOBS, ROOT, Experiment

ROUNDS = {"demo": 2, "SAFOD": 2, "wghs": 3}


def timed(arguments: list[str], checkout: Path, scratch: Path) -> tuple[float, str]:
    """The wall-clock time of Python with these arguments, and what it printed."""
    # As for a user who has set nothing. Both versions keep their bytecode, as an installed package does.
    unset = ("JAX", "XLA", "OMP_NUM", "OPENBLAS_NUM", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(unset)}
    environment |= {"PYTHONPATH": str(checkout), "JAXFWI_CACHE": str(scratch / "cache")}
    environment["PYTHONPYCACHEPREFIX"] = str(scratch / "bytecode")
    shutil.rmtree(scratch / "results", ignore_errors=True)
    began = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], cwd=scratch, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began, done.stdout


def measure(name: str, command: list[str], other: Path | None, rounds: int, scratch: Path) -> dict[str, object]:
    arguments, times = ["-m", "jaxfwi", *command, "--json", "--quiet"], defaultdict(list)
    for _ in range(rounds):
        for version, checkout in [*[("other ", other)] * bool(other), ("", ROOT)]:
            if name == "wghs":  # each version inverts the job that it writes itself
                (scratch / "job.toml").unlink(missing_ok=True)
                timed(["-m", "jaxfwi", "init", str(DATA / "wghs/1[1-9].dat")], checkout, scratch)
            shutil.rmtree(scratch / "cache", ignore_errors=True)
            for run in ("first", "repeated"):
                seconds, printed = timed(arguments, checkout, scratch)
                times[version + run].append(seconds)
        times["import jax"].append(timed(["-c", "import jax"], ROOT, scratch)[0])
    best = {run: min(seconds) for run, seconds in times.items()}
    row = {"command": name, **{f"{run} (s)": seconds for run, seconds in best.items()}}
    row |= {
        "search (s)": json.loads(printed)["seconds"],
        "repeated / import jax": best["repeated"] / best["import jax"],
    }
    if other:
        row |= {f"{run} / other": best[run] / best[f"other {run}"] for run in ("first", "repeated")}
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", nargs="?", type=Path, help="another version to compare with")
    parser.add_argument("--quick", action="store_true", help="time only `jaxfwi --version`")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark_commands"), help="the folder for the table")
    given = parser.parse_args()
    other = given.checkout and given.checkout.resolve()
    if other and not (other / "jaxfwi" / "__main__.py").exists():
        parser.error(f"{other} is not a checkout of jaxfwi")
    given.out.mkdir(parents=True, exist_ok=True)
    run = Experiment(given.out, given.quick, DATA, [])

    commands = {"demo": ["demo"]}
    if (run.data / "safod").is_dir():
        commands["SAFOD"] = ["invert", str(JOBS / "safod.toml")]
        commands["wghs"] = ["invert", "job.toml"]
    else:
        print("The public data are not here, so their jobs are skipped; see experiments/README.md.", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        if run.quick:
            rows = [{"command": "--version", "first (s)": timed(["-m", "jaxfwi", "--version"], ROOT, Path(folder))[0]}]
        else:
            for checkout in filter(None, (ROOT, other)):  # untimed, to write the bytecode
                timed(["-m", "jaxfwi", "demo"], checkout, Path(folder))
            rows = [measure(name, command, other, ROUNDS[name], Path(folder)) for name, command in commands.items()]
    run.table("commands", rows)
