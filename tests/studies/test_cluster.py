"""A real cluster of worker processes on loopback."""

import json
import os
import signal
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from reference import BOUNDS, SURVEY, TRUTH, ray_sum

import jaxfwi as fwi
from jaxfwi.settings import setting

COMPARED = ["method", "run", "evaluations", "misfit"]


@pytest.mark.slow
def test_a_study_and_a_line_on_dask(paper, tmp_path, jaxfwi):
    """One test, because starting workers is slow."""
    killed, home = tmp_path / "killed", os.getpid()

    def fatal_once(start):
        """Kills its worker, the first time that any run is past its first step there."""
        yield fwi.Ask(start.swarm)
        if os.getpid() != home:
            assert setting("threads") == 1
            try:
                killed.mkdir()
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        yield fwi.Ask(start.rng.random(start.swarm.shape))

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster, set_as_default=False) as client:
        for arguments in [("ackley", None, ["anms", fatal_once], 20, 60), (paper, TRUTH, ["pso-kmeans-anms"], 20, 3)]:
            spread = fwi.study(*arguments, client=client)
            pd.testing.assert_frame_equal(spread.runs[COMPARED], fwi.study(*arguments).runs[COMPARED], check_exact=True)
        own = fwi.Parameters(
            {"depth": (0.2, 0.8)}, lambda p: fwi.LayeredModel([2, 4], p["depth"][None]), velocity=(2, 4)
        )
        contest = [paper, replace(paper, bounds=own)], [TRUTH] * 2, [fwi.chain("de", "lbfgs"), "anms"], 8, 2
        budget = {"max_evaluations": 150, "gradient_cost": 2, "restarts": True}
        spread, here = fwi.study(*contest, client=client, **budget), fwi.study(*contest, **budget)
        pd.testing.assert_frame_equal(spread.history, here.history, check_exact=True)
        times = fwi.Observations(np.arange(4.0), lambda p: np.polyval(p["terms"], np.arange(4)), 0.1)
        straight = fwi.Problem(bounds=fwi.Parameters({"terms": [(-2, 2)] * 2}), observations=[times])
        spread, here = (fwi.study(straight, {"terms": [1, 0]}, [None], runs=2, client=on) for on in (client, None))
        pd.testing.assert_frame_equal(spread.runs[[*COMPARED, "status"]], here.runs[[*COMPARED, "status"]])
        assert fwi.invert_line([straight], client=client).gathers.value_terms_1[1] == pytest.approx(1, abs=1e-3)
        killed.rmdir()  # so it was killed, and will be again

        traces = [ray_sum(fwi.LayeredModel([2, 4], [0.3 + 0.01 * i]), SURVEY) for i in range(20)]
        line = traces, lambda gather: fwi.Problem(gather, SURVEY, BOUNDS), fatal_once
        spread, here = fwi.invert_line(*line, client=client, out=tmp_path / "line"), fwi.invert_line(*line)
        assert killed.exists() and (spread.gathers.status == "done").all()
        assert spread.gathers.misfit.tolist() == here.gathers.misfit.tolist()
        pd.testing.assert_frame_equal(spread.to_dataframe(), here.to_dataframe(), check_exact=True)

        (tmp_path / "job.toml").write_text('[study]\nfunction = "sphere"\nmethods = ["anms"]\nruns = 4')
        out = jaxfwi("study", "job.toml", "--json", "--scheduler", cluster.scheduler_address).out
        assert json.loads(out)["summary"][0]["success_rate"] == 1


@pytest.mark.slow
def test_a_task_that_kills_workers_costs_only_itself_and_a_lost_scheduler_is_named(tmp_path):
    home = os.getpid()

    def deadly(start):
        yield fwi.Ask(start.swarm)
        if os.getpid() != home:
            os._exit(1)

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster, set_as_default=False, timeout=3) as client:
        with pytest.warns(fwi.InputWarning, match="3 runs of deadly killed every worker"):
            study = fwi.study("sphere", methods=[deadly, "anms", "pso"], runs=3, client=client)
        assert study.runs.method.tolist() == ["anms"] * 3 + ["pso"] * 3 and "Only 6 of 9" in study.warnings[-1]

        threading.Timer(1, cluster.sync, [cluster.scheduler.close]).start()
        with pytest.raises(fwi.InputError, match=r"scheduler was lost.*resumes"):
            fwi.study("rastrigin", methods=["pso"], runs=50_000, client=client)
