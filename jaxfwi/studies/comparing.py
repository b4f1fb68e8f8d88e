"""Whether the differences between a study's methods are more than chance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from jaxfwi.errors import InputError

_STATISTICS = ["pairs", "wins", "losses", "difference", "effect", "p_value"]


def compare(runs: pd.DataFrame, measures: Sequence[str], level: float, pooled: bool) -> pd.DataFrame:
    """See `Study.compare`."""
    if runs.method.nunique() < 2:
        raise InputError("compare: the study has runs of fewer than two methods. Give it two or more.")
    if pooled and "problem" not in runs:
        raise InputError("pooled: it compares methods over several problems, and this study has one. Leave it out.")
    apart = ["problem", "particles"] if "problem" in runs and not pooled else ["particles"]
    rows = [[*key, *row] for key, some in runs.groupby(apart, sort=False) for row in _rows(some, measures, pooled)]
    table = pd.DataFrame(rows, columns=[*apart, "method", "other", "measure", *_STATISTICS])
    table["p_adjusted"] = holm(table.p_value.to_numpy(float))
    table["significant"] = table.p_adjusted <= level
    table["better"] = np.where(table.significant, np.where(table.effect > 0, table.method, table.other), "")
    return table


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's (1979) adjustment. Judged by these, the chance of any false finding is at most the level."""
    order, adjusted = p_values.argsort(kind="stable"), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted


def _rows(runs: pd.DataFrame, measures: Sequence[str], pooled: bool) -> Iterator[list[object]]:
    keys = ["problem", "run"] if "problem" in runs else ["run"]
    by_method = {method: own.set_index(keys) for method, own in runs.groupby("method", sort=False)}
    for (method, ours), (other, theirs) in combinations(by_method.items(), 2):
        for measure in measures:
            # A run that found nothing finite is the worst, and one that has not finished has no partner.
            pairs = pd.concat([ours[measure], theirs[measure]], axis=1, join="inner").astype(float).fillna(np.inf)
            if pooled:
                pairs = pairs.groupby(level="problem", sort=False).agg("mean" if measure == "success" else "median")
            if len(pairs):
                first, second = pairs.to_numpy().T
                yield [method, other, measure, *_paired(first, second, measure, pooled)]


def _paired(ours: np.ndarray, theirs: np.ndarray, measure: str, pooled: bool) -> list[float]:
    """The `_STATISTICS` of two methods' values, pair by pair."""
    differences = np.subtract(ours, theirs, out=np.zeros(len(ours)), where=ours != theirs)
    if pooled and measure == "success":
        differences = differences.round(12)  # equal counts of runs must tie
    elif pooled and (ours > 0).all() and (theirs > 0).all():  # so that no problem weighs more for its scale
        differences = np.subtract(np.log(ours), np.log(theirs), out=differences, where=ours != theirs)
    gains = differences[differences != 0] * (1 if measure == "success" else -1)
    wins, ranks = int((gains > 0).sum()), stats.rankdata(np.abs(gains))
    if not len(gains):
        p_value = 1.0
    elif measure == "success" and not pooled:  # McNemar's exact test
        p_value = stats.binomtest(wins, len(gains)).pvalue
    else:
        p_value = stats.wilcoxon(differences.clip(-1e300, 1e300)).pvalue
    with np.errstate(invalid="ignore"):  # between infinities
        typical = differences.mean() if measure == "success" else np.median(np.where(ours == theirs, 0, ours - theirs))
    effect = np.sign(gains) @ ranks / ranks.sum() if len(gains) else 0.0
    return [len(ours), wins, len(gains) - wins, typical, effect, p_value]
