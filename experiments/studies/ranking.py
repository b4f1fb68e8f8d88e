"""The paper's methods, their rivals, descents and chains, ranked at equal cost on random problems.

Each method first tries a few settings on problems of their own, and keeps the best for each count of layers. The
contest is then on other problems.
"""

import numpy as np
import pandas as pd

import jaxfwi as fwi
from experiments.support.common import HYBRID, Experiment, noisy, panels

LAYERS = (2, 3, 5, 8)
FOR_AN_UNKNOWN = 400  # evaluations
GRADIENT_COST = 3
SURVEY = fwi.Survey(10.0, [20.0], fwi.Ricker(10.0), dt=0.004, samples=400)

# A swarm may spread one schedule over the whole budget, or restart after a short one.
SCHEDULES = [{}, {"iterations": 54}, {"iterations": 20}]
LOW_FIRST = [{}, {"continuation": [4]}, {"continuation": [2, 5]}]


def chains(swarm: str, descent: str) -> list[dict]:
    return [{"method": fwi.chain({"method": swarm} | each, descent)} for each in SCHEDULES]


SETTINGS = {
    "anms": [{"simplex_step": step} for step in (0.5, 0.2, 0.05)],
    "pso": SCHEDULES,
    "pso-modified": SCHEDULES,
    HYBRID: [each | {"simplex_iterations": 10_000} for each in SCHEDULES],
    "cma-es": [{}],  # these two adapt to the budget by themselves
    "i-gwo": [{}],
    "de": SCHEDULES,
    "lbfgs": LOW_FIRST,
    "adam": [each | {"iterations": steps} for each, steps in zip(LOW_FIRST, (150, 100, 60), strict=True)],
    "pso-modified + lbfgs": chains("pso-modified", "lbfgs"),
    "pso-modified + adam": chains("pso-modified", "adam"),
    "de + lbfgs": chains("de", "lbfgs"),
}


def draw(layers: int, seed: int) -> tuple[fwi.Problem, fwi.LayeredModel]:
    """One noisy trace. Each range is half as wide as its value, and the truth lies anywhere within its middle 90%."""
    rng = np.random.default_rng([layers, seed])
    steps = rng.uniform(0.08, 0.3, layers - 1) * rng.choice([-1, 1], layers - 1, p=[0.3, 0.7])
    velocity = rng.uniform(1500, 2200) * np.exp(np.append(0, steps).cumsum())
    shares = rng.uniform(0.5, 1.5, layers - 1)
    truth = fwi.LayeredModel(velocity, np.cumsum(rng.uniform(0.35, 0.6) * shares / shares.sum() * velocity[:-1]))

    def around(values: np.ndarray) -> np.ndarray:
        return values[:, None] * (1 + 0.5 * (np.array([0, 1]) - rng.uniform(0.05, 0.95, (len(values), 1))))

    bounds = fwi.Bounds(around(truth.velocity), around(truth.interfaces))
    return fwi.Problem(noisy(truth, SURVEY, rng), SURVEY, bounds, fwi.Reflectivity()), truth


def contest(run: Experiment, name: str, layers: int, seeds: range, methods: list[dict], runs: int) -> fwi.Study:
    problems, truths = zip(*(draw(layers, seed) for seed in seeds), strict=True)
    budget = {"max_evaluations": run.size(FOR_AN_UNKNOWN, 40) * (2 * layers - 1), "gradient_cost": GRADIENT_COST}
    return run.study(f"{name}-{layers}", problems, truths, methods, runs=runs, restarts=True, **budget)


def tuned(run: Experiment, layers: int) -> dict[str, int]:
    """The place of each method's best setting: by success, and then by its runs' mean rank in misfit."""
    names = run.size(list(SETTINGS), ["anms", "pso-modified + lbfgs"])
    tried = [{"method": name, "label": f"{name}#{i}"} | own for name in names for i, own in enumerate(SETTINGS[name])]
    runs = contest(run, "tuning", layers, range(run.size(6, 1)), tried, run.size(2, 1)).runs
    runs["rank"] = runs.groupby("problem").misfit.rank()
    scores = (
        runs.groupby("method")[["success", "rank"]].mean().sort_values(["success", "rank"], ascending=[True, False])
    )
    best = dict(label.split("#") for label in scores.index)  # the last of each is the best
    return {name: int(best[name]) for name in names}


def ranking(run: Experiment) -> None:
    tables, tests, axes = [], [], panels(4, 2, 7.5, 4.6).reshape(4, 2)
    for layers, (left, right) in zip(run.size(LAYERS, [2]), axes, strict=False):
        chosen = tuned(run, layers)
        methods = [{"method": name, "label": name} | SETTINGS[name][i] for name, i in chosen.items()]
        study = contest(run, "contest", layers, range(1000, 1000 + run.size(20, 2)), methods, run.size(3, 1))
        table = study.runs.groupby("method", sort=False).agg(success=("success", "mean"), seconds=("seconds", "mean"))
        table = table.assign(layers=layers, setting=chosen).sort_values("success", ascending=False, kind="stable")
        tables.append(table.reset_index())
        tests.append(study.compare("success", pooled=True).assign(layers=layers))
        (run.out / f"summary-{layers}.tex").write_text(study.to_latex())
        fwi.plots.ecdf(study, ax=left).set_title(f"{layers} layers")
        fwi.plots.convergence(study, ax=right)
    run.table("ranking", pd.concat(tables))
    run.table("differences", pd.concat(tests).query("significant"))
    run.save("ranking", axes)


def five_layers(run: Experiment) -> None:
    """One fixed problem, with narrower ranges. A swarm hands over with half the budget left, which restarts spend."""
    truth = fwi.LayeredModel([1500, 1900, 2400, 2150, 3000], [200, 380, 620, 850])
    velocity = [(1300, 1700), (1600, 2400), (1900, 2900), (1800, 2800), (2400, 3600)]
    bounds = fwi.Bounds(velocity, [(140, 260), (300, 470), (520, 720), (750, 980)])
    survey = fwi.Survey(10, [20], fwi.Ricker(10), 0.004, 300)
    problem = fwi.Problem(noisy(truth, survey, np.random.default_rng(0)), survey, bounds, fwi.Reflectivity())
    methods = [HYBRID, fwi.chain("pso-modified", "lbfgs"), fwi.chain("de", "lbfgs"), "lbfgs"]
    budget = {"max_evaluations": run.size(4000, 100), "gradient_cost": GRADIENT_COST}
    for name, restarts in [("five-layers", False), ("five-layers-restarted", True)]:
        print(name, run.study(name, problem, truth, methods, runs=run.size(100, 1), restarts=restarts, **budget))


if __name__ == "__main__":
    PARTS = {"ranking": ranking, "five_layers": five_layers}
    experiment = Experiment.start(__file__, __doc__, PARTS)
    for part in experiment.parts:
        PARTS[part](experiment)
