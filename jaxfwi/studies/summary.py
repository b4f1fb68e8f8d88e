"""The outcome of a study, and its statistics."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfwi.conveniences import drawn_by
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.errors import InputError, flag, number, one_of
from jaxfwi.resuming.store import Row
from jaxfwi.saved import Saved
from jaxfwi.studies import histories
from jaxfwi.studies.repeating import StudyDesign, repeat
from jaxfwi.tables import Table, cell, counted

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = ("success", "misfit", "error", "cost", "evaluations", "seconds")  # by which methods can be compared
_UNJUDGED = "unjudged"  # the status of a run that was saved before format 4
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
        runs: a row a run: `problem` if there are several, `method`, `particles`, `run`, `success`, `evaluations`,
            `gradient_evaluations`, `seconds`, `misfit`, each parameter, `seed`, `converged`, `status`, `message`,
            `handover`, `cost`, `restarts`, `error`, the evaluations and seconds of each phase, and your optimiser's
            notes. `cost` is the evaluations and the price of the gradients, and `error` the largest relative error of a
            parameter. With no truth, `success` and `error` are missing. For a problem, `converged`, `status` and
            `message` are what the run's `Result` would have; for a test function, they are the optimiser's own.
        history: each run's best `misfit`, and that model's `error`, against its `cost`. A row marks an improvement,
            or the run's end. Of improvements within 5% of each other in cost, only the last is kept.
        truth: the true parameters by name; for several problems, such a dict for each. Empty if none were given.
        settings: what was asked for.
        job, title, warnings, versions: as for a `Result`.
    """

    runs: pd.DataFrame
    truth: Row
    settings: Row
    history: pd.DataFrame = field(default_factory=lambda: histories.table_of(_no_runs(), []))
    _design: StudyDesign | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_design": None}  # the user's functions may not pickle

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each method and swarm size, and for each problem if there are several.

        Columns: `runs`; `success_rate` with its 95% Wilson interval, `success_low` and `success_high`; the mean
        `evaluations`, `gradient_evaluations` and `seconds` of a run; and for each parameter its `_mean` and
        `_std` over all runs and its `_best`, from the run of least misfit.
        """
        import pandas as pd

        rows, names = [], parameters_of(self)
        for row, runs in _groups(self, histories.keys_of(self.runs)[:-1]):
            best = runs.loc[runs.misfit.fillna(np.inf).idxmin()]
            for name in names:
                row |= {f"{name}_mean": runs[name].mean(), f"{name}_std": runs[name].std(), f"{name}_best": best[name]}
            rows.append(row)
        return pd.DataFrame(rows)

    def compare(self, measure: str | None = None, *, level: float = 0.05, pooled: bool = False) -> pd.DataFrame:
        """Paired tests between every two methods: McNemar's exact test for success, and Wilcoxon's for the rest.

        A pair is two runs that began from the same swarm, on the same problem.

        Args:
            measure: "success", or a column in which less is better: "misfit", "error", "cost", "evaluations" or
                "seconds". By default, success if there is a truth, and misfit.
            level: the chance of any false finding in the whole table, which Holm's correction holds it to.
            pooled: compare over all the problems at once. A pair is then one problem, with each method's rate of
                success or median there.

        Returns:
            A row for each `method`, `other` and `measure`. Of the `pairs`, `method` `wins` some and has some `losses`.
            `difference` is its rate less the other's, or the median difference. `effect` is the rank-biserial
            correlation, from −1 if it always loses to 1 if it always wins. `p_adjusted` is `p_value` after the
            correction, and `better` names the better method where that is `significant`.
        """
        from jaxfwi.studies.comparing import compare

        if not 0 < number("level", level) < 1:
            raise InputError(f"level: it is a chance, so it must lie between 0 and 1, as 0.05 does; got {level:g}.")
        known = [name for name in _MEASURES if name in self.runs and (self.truth or name != "success")]
        chosen = [one_of("measure", measure, known)] if measure else [m for m in known if m in _MEASURES[:2]]
        runs = self.runs.dropna(subset="error") if measure == "error" else self.runs  # older formats lack it
        return compare(runs, chosen, level, flag("pooled", pooled))

    def repeat(self, row: Any, problem: object = None, method: object = None, *, start: object = None) -> Any:
        """Run one row again, with the study's options, and return what `invert` or `minimize` does.

        It warns if the misfit is not the row's.

        Args:
            row: a row of `runs`, or its index.
            problem, method, start: needed only once the study has been saved and loaded. It then lacks its data, its
                start, and any method of your own.
        """
        if isinstance(row, int | np.integer):
            if row not in self.runs.index:
                raise InputError(f"row: the study's rows are numbered from 0 to {len(self.runs) - 1}; got {row}.")
            row = self.runs.loc[row]
        row = row._asdict() if hasattr(row, "_asdict") else row.iloc[0] if np.shape(row)[:-1] == (1,) else row
        if np.ndim(row) > 1 or not all(name in getattr(row, "keys", list)() for name in ("method", "seed", "misfit")):
            raise InputError(f"row: expected one row of study.runs, or its index; got {row!r:.60}.")
        return repeat(row, self.settings, self._design, problem, method, start)

    def to_latex(self, table: pd.DataFrame | None = None) -> str:
        """A `tabular` of the printed summary, or of a table such as `compare()`'s. Labels stay text."""
        if table is None:
            return self._table().latex()
        if not hasattr(table, "itertuples"):
            raise InputError(f"table: expected a pandas table, got {type(table).__name__}. This returns its text.")
        if any(table.index.names):
            table = table.reset_index()
        return Table("", [str(name) for name in table], list(table.itertuples(index=False))).latex()

    def to_dataframe(self) -> pd.DataFrame:
        """A copy of `runs`."""
        return self.runs.copy()

    plot = drawn_by("success")

    def _table(self) -> Table:
        header = ["method", "particles", "runs", "success", "95% interval", "evaluations", "gradients", "time (s)"]
        rows = [
            [r.method, r.particles, r.runs]
            + ([f"{r.success_rate:.0%}", f"{r.success_low:.0%} to {r.success_high:.0%}"] if self.truth else ["", ""])
            + [round(r.evaluations), round(r.gradient_evaluations), f"{r.seconds:.3g}", f"{r.misfit:.3g}"]
            for r in pooled_summary(self).itertuples()
        ]
        success = f"A run succeeds when every parameter is within {100 * self.settings['within']:g}% of the truth."
        notes = [f"{success if self.truth else 'No truth was given.'} Costs are means for one run."]
        if problems := self.settings.get("problems"):
            notes.append(f"The rows pool {counted(len(problems), 'problem')}, and the intervals hold for those alone.")
        notes += [f"Warning: {text}" for text in self.warnings]
        return Table(self.title or "Study", [*header, "median misfit"], rows, notes)


def pooled_summary(study: Study) -> pd.DataFrame:
    """The rates and costs of `Study.summary`, and the median `misfit`, over all the problems."""
    import pandas as pd

    groups = _groups(study, ["method", "particles"])
    return pd.DataFrame([row | {"misfit": runs.misfit.fillna(np.inf).median()} for row, runs in groups])


def _groups(study: Study, keys: list[str]) -> Iterator[tuple[Row, pd.DataFrame]]:
    """The rates and mean costs of each group of runs, and those runs."""
    for key, runs in study.runs.groupby(keys, sort=False):
        rate = [runs.success.mean(), *wilson(runs.success.sum(), len(runs))] if study.truth else [np.nan] * 3
        row = dict(zip(keys, key, strict=True)) | {"runs": len(runs)}
        row |= dict(zip(["success_rate", "success_low", "success_high"], rate, strict=True))
        yield row | runs[["evaluations", "gradient_evaluations", "seconds"]].mean().to_dict(), runs


def study_of(header: Row, rows: Iterable[Row]) -> Study:
    """The study of a ledger, finished or not."""
    import pandas as pd

    settings = header["settings"]
    problems = {label: i for i, label in enumerate(settings.get("problems", [None]))}
    unique = {
        (problems[row.get("problem")], settings["methods"].index(row["method"]), row["particles"], row["run"]): row
        for row in rows
    }
    ordered = [unique[key] for key in sorted(unique)]
    runs = pd.DataFrame(ordered).drop(columns="history", errors="ignore") if ordered else _no_runs()
    runs = runs.astype({"success": bool if header["truth"] else "boolean", "misfit": float})
    # A phase that a method lacks cost it nothing, and a run of an earlier format paid only for its evaluations.
    for pattern, kind in [("^evaluations_|^restarts$", int), ("^seconds_", float)]:
        for name in runs.filter(regex=pattern):
            runs[name] = runs[name].fillna(0).astype(kind)
    if "cost" in runs:
        runs["cost"] = runs.cost.fillna(runs.evaluations)
    for name in runs.filter(regex="^notes_"):  # each must be all numbers or all text, to be saved
        if any(isinstance(note, str) for note in runs[name]):
            runs[name] = [cell(row.get(name)) for row in ordered]
        elif runs[name].dtype == object:
            runs[name] = runs[name].astype(float)
    planned = len(problems) * len(settings["methods"]) * len(settings["particles"]) * settings["runs"]
    warnings = []
    if len(runs) < planned:
        warnings.append(f"Only {len(runs):,} of {planned:,} runs have finished. Repeat the command to resume.")
    runs["status"] = [row.get("status", _UNJUDGED) for row in ordered]
    if (earlier := (runs.status == _UNJUDGED).sum()) and "function" not in settings:
        warnings.append(
            f"An earlier release made {counted(earlier, 'run')}, whose status is {_UNJUDGED!r}. There, converged and "
            "message say only how the optimiser stopped, and not whether the model explains the data; and a simplex "
            "may have stopped sooner. For runs that are all alike, use a new folder."
        )
    history = histories.table_of(runs, ordered)
    return Study(runs=runs, history=history, truth=header["truth"], settings=settings, warnings=tuple(warnings))


def _no_runs() -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns=["method", "particles", "run", "success", "evaluations", "misfit"])


def parameters_of(study: Study) -> list[str]:
    """The columns of `study.runs` that hold what was found."""
    own, numbered = study.settings.get("unknowns", ()), rf"(x|interface|{'|'.join(SEARCHED)})_\d+"
    return [name for name in study.runs if name in own or re.fullmatch(numbered, name)]


def true_values(study: Study) -> dict[str, float]:
    """By name. Several problems have none in common."""
    return {} if "problems" in study.settings else study.truth


def parameter_table(study: Study) -> Table:
    """Where each method's runs ended, beside the truth."""
    keys = histories.keys_of(study.runs)[:-1]
    rows = [
        [
            *(row[key] for key in keys),
            name,
            cell((study.truth.get(str(row["problem"]), {}) if "problem" in row else study.truth).get(name)),
        ]
        + [row[f"{name}_{statistic}"] for statistic in ("mean", "std", "best")]
        for row in study.summary.to_dict("records")
        for name in parameters_of(study)
    ]
    return Table("Parameters", [*keys, "parameter", "truth", "mean", "deviation", "best"], rows)
