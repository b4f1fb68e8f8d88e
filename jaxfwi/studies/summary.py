"""The outcome of a study, and its statistics."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfwi.earth.properties import SEARCHED
from jaxfwi.saved import Saved
from jaxfwi.studies.ledger import Row
from jaxfwi.tables import Table, cell

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_Z = 1.959963984540054  # the normal quantile for a 95% interval


def wilson(successes: int, runs: int) -> tuple[float, float]:
    """Wilson's 95% interval for a rate. Unlike the normal one, it stays honest at 0% and 100%."""
    centre = (successes + _Z**2 / 2) / (runs + _Z**2)
    half = _Z / (runs + _Z**2) * (successes * (runs - successes) / runs + _Z**2 / 4) ** 0.5
    return centre - half if successes else 0.0, centre + half if successes < runs else 1.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Saved):
    """Repeated runs of several methods.

    Attributes:
        runs: a row a run: `method`, `particles`, `run`, `success`, `evaluations`, `gradient_evaluations`,
            `seconds`, `misfit`, each parameter, `seed`, `converged`, `message`, `handover`, and the evaluations
            and seconds of each phase. With no truth, `success` is missing.
        truth: the true parameters by name; empty if none were given.
        settings: what was asked for.
        job, title, warnings, versions: as for a `Result`.
    """

    runs: pd.DataFrame
    truth: dict[str, float]
    settings: dict[str, Any]

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each method and swarm size.

        Columns: `runs`; `success_rate` with its 95% Wilson interval, `success_low` and `success_high`; the mean
        `evaluations`, `gradient_evaluations` and `seconds` of a run; and for each parameter its `_mean` and
        `_std` over all runs and its `_best`, from the run of least misfit.
        """
        import pandas as pd

        rows = []
        for (method, particles), runs in self.runs.groupby(["method", "particles"], sort=False):
            rate = [runs.success.mean(), *wilson(runs.success.sum(), len(runs))] if self.truth else [np.nan] * 3
            row = {"method": method, "particles": particles, "runs": len(runs)}
            row |= dict(zip(["success_rate", "success_low", "success_high"], rate, strict=True))
            row |= runs[["evaluations", "gradient_evaluations", "seconds"]].mean().to_dict()
            best = runs.loc[runs.misfit.fillna(np.inf).idxmin()]
            for name in parameters_of(self):
                row |= {f"{name}_mean": runs[name].mean(), f"{name}_std": runs[name].std(), f"{name}_best": best[name]}
            rows.append(row)
        return pd.DataFrame(rows)

    def to_dataframe(self) -> pd.DataFrame:
        """A copy of `runs`."""
        return self.runs.copy()

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Success against swarm size or cost: see `jaxfwi.plots.success`."""
        from jaxfwi import plots

        return plots.success(self, ax=ax, **options)

    def _table(self) -> Table:
        header = ["method", "particles", "runs", "success", "95% interval", "evaluations", "gradients", "time (s)"]
        rows = [
            [r.method, r.particles, r.runs]
            + ([f"{r.success_rate:.0%}", f"{r.success_low:.0%} to {r.success_high:.0%}"] if self.truth else ["", ""])
            + [round(r.evaluations), round(r.gradient_evaluations), f"{r.seconds:.3g}"]
            for r in self.summary.itertuples()
        ]
        success = f"A run succeeds when every parameter is within {100 * self.settings['within']:g}% of the truth."
        notes = [f"{success if self.truth else 'No truth was given.'} Costs are means for one run."]
        return Table(self.title or "Study", header, rows, notes + [f"Warning: {text}" for text in self.warnings])


def study_of(header: Row, rows: Iterable[Row]) -> Study:
    """The study of a ledger, finished or not."""
    import pandas as pd

    settings = header["settings"]
    unique = {(settings["methods"].index(row["method"]), row["particles"], row["run"]): row for row in rows}
    runs = pd.DataFrame([unique[key] for key in sorted(unique)])
    if runs.empty:
        runs = pd.DataFrame(columns=["method", "particles", "run", "success", "evaluations", "misfit"])
    runs = runs.astype({"success": bool if header["truth"] else "boolean", "misfit": float})
    for prefix, kind in [("evaluations_", int), ("seconds_", float)]:  # a phase that a method lacks cost it nothing
        for name in runs.filter(regex=f"^{prefix}"):
            runs[name] = runs[name].fillna(0).astype(kind)
    planned = len(settings["methods"]) * len(settings["particles"]) * settings["runs"]
    unfinished = f"Only {len(runs):,} of {planned:,} runs have finished. Repeat the command to resume."
    warnings = (unfinished,) if len(runs) < planned else ()
    return Study(runs=runs, truth=header["truth"], settings=settings, warnings=warnings)


def parameters_of(study: Study) -> list[str]:
    """The columns of `study.runs` that hold what was found."""
    return [name for name in study.runs if re.fullmatch(rf"(x|interface|{'|'.join(SEARCHED)})_\d+", name)]


def parameter_table(study: Study) -> Table:
    """Where each method's runs ended, beside the truth."""
    rows = [
        [row["method"], row["particles"], name, cell(study.truth.get(name))]
        + [row[f"{name}_{statistic}"] for statistic in ("mean", "std", "best")]
        for row in study.summary.to_dict("records")
        for name in parameters_of(study)
    ]
    return Table("Parameters", ["method", "particles", "parameter", "truth", "mean", "deviation", "best"], rows)
