"""Refitting every layer at once: Levenberg-Marquardt on batched differences of traces."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxfwi.earth.model import packed
from jaxfwi.inversion.evaluator import Evaluator
from jaxfwi.inversion.grow.frame import TIME, Frame, nudged
from jaxfwi.inversion.misfits import l1
from jaxfwi.optimize.protocol import Ask, Objective

T = TypeVar("T")
Asking = Generator[Ask, np.ndarray, T]
_STEP = 0.003  # in periods and logarithms: well above float32 noise, and still linear


class Fit(NamedTuple):
    """A stack and how it fits.

    Attributes:
        terms: the flattened residual, then the trend's deviations.
        score: the sum that growth minimises: of squares, or of magnitudes for the L1 misfit.
        value: the problem's own misfit.
    """

    stack: np.ndarray
    terms: np.ndarray
    score: float
    value: float


@dataclass
class Fitter:
    """Asks the driver for residuals. `answer` is what the run would return if it were stopped now."""

    evaluator: Evaluator
    proxies: dict[int, Objective]  # one for each padded size, shared by all runs so that they are batched
    frame: Frame
    phase: str = "grow"
    answer: Any = None
    floor: float = 0.0  # the residual energy that the solver's own error may cause
    ceiling: float = np.inf  # the most that is put down to noise in the data's own band
    pull: float = 1.0  # multiplies the trend's deviations
    size: int = field(init=False)

    def __post_init__(self) -> None:
        self.size = self.evaluator.recording.comparison.observed.size
        self.robust = self.evaluator.recording.comparison.misfit is l1

    def replies(self, stacks: np.ndarray) -> Asking[np.ndarray]:
        """(n, 1 + terms). Layers are repeated up to one of a few counts, so that few programs compile."""
        layers, models = stacks.shape[1], self.frame.model(stacks)
        padded = min(size for size in self.proxies if size >= layers)
        if layers == 1 < padded:
            vars(models)["interfaces"] = np.full((len(stacks), 1), self.frame.bounds.interfaces[0, 0])
        rows, _ = packed(
            jax.tree.map(lambda array: array[:, np.minimum(np.arange(padded), array.shape[1] - 1)], models)
        )
        rows = np.delete(rows, 2 * padded - 1, axis=1) if padded > 1 else rows
        reply = yield Ask(rows, self.phase, proxy=self.proxies[padded], answer=self.answer)
        reply[:, 1 + self.size :] *= self.pull
        return reply

    def fits(self, stacks: np.ndarray, keep: int = 1) -> Asking[list[Fit]]:
        """The best `keep` of the stacks, once moved within the bounds."""
        stacks, found = self.frame.project(stacks), []
        for part in self.in_parts(stacks):
            reply = yield from self.replies(part)
            residual, deviations = reply[:, 1 : 1 + self.size], reply[:, 1 + self.size :]
            sums = np.abs(residual).sum(axis=1) ** 2 / self.size if self.robust else (residual**2).sum(axis=1)
            scores = np.nan_to_num(sums * (1 + (deviations**2).sum(axis=1)) ** (1 + self.robust), nan=np.inf)
            found += [Fit(part[i], reply[i, 1:].copy(), scores[i], reply[i, 0]) for i in scores.argsort()[:keep]]
        return sorted(found, key=lambda fit: fit.score)[:keep]

    def in_parts(self, stacks: np.ndarray) -> list[np.ndarray]:
        """Few enough at a time that their residuals take little memory."""
        return np.array_split(stacks, min(len(stacks), 1 + len(stacks) * self.size // 2**21))

    def weights(self, fit: Fit) -> np.ndarray:
        """(terms,) such that the weighted sum of squares has the same gradient as the score."""
        residual, deviations = np.split(fit.terms, [self.size])
        weights = np.ones(self.size)
        if self.robust:
            weights = np.maximum(np.abs(residual), np.abs(residual).mean() / 4 + 1e-12) ** -0.5
        energy = ((weights * residual) ** 2).sum() * (1 + self.robust)
        return np.append(weights, np.full(len(deviations), np.sqrt(energy / (1 + deviations @ deviations))))

    def jacobian(self, fit: Fit) -> Asking[np.ndarray]:
        """(terms, free entries) by one-sided differences, stepping away from the nearest bound."""
        stack, free = fit.stack, self.frame.free(len(fit.stack))
        steps = np.where(stack + _STEP > self.frame.box[1, : len(stack)], -_STEP, _STEP)
        steps[:-1, TIME] = np.where(np.diff(stack[:, TIME]) < _STEP, -_STEP, _STEP)
        if not free.any():
            return np.zeros((len(fit.terms), 0))
        reply = yield from self.replies(nudged(stack, free, steps[free]))
        return np.nan_to_num(reply[:, 1:] - fit.terms).T / steps[free]

    def refit(self, fit: Fit, iterations: int, tolerance: float = 1e-2) -> Asking[Fit]:
        """Improve `fit` until an iteration gains less than `tolerance` of the score."""
        free = self.frame.free(len(fit.stack))
        for _ in range(iterations if free.any() and fit.score < np.inf else 0):
            weights = self.weights(fit)
            jacobian = (yield from self.jacobian(fit)) * weights[:, None]
            curvature, slope = jacobian.T @ jacobian, jacobian.T @ (weights * fit.terms)
            energy, limits = ((weights * fit.terms) ** 2).sum(), self.frame.constraints(fit.stack)
            # A step of 1 is large for every entry, so the damping is scaled by the energy that is left to explain.
            dampings = 6.0 ** np.arange(-3, 5)
            trials = np.repeat(fit.stack[None], len(dampings), axis=0)
            for trial, amount in zip(trials, dampings * energy + 1e-12 * np.trace(curvature) + 1e-30, strict=True):
                trial[free] += _bounded_step(curvature + amount * np.eye(len(slope)), slope, *limits)
            before, (best,) = fit.score, (yield from self.fits(trials))
            fit = best if best.score < before else fit
            if fit.score >= (1 - tolerance) * before:
                break
        return fit


def _bounded_step(curvature: np.ndarray, slope: np.ndarray, slack: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Minimise ½ δᵀHδ + sᵀδ subject to g + G δ ≥ 0, as a least-distance problem (Lawson and Hanson 1974)."""
    step = np.linalg.solve(curvature, -slope)
    if (left := slack + normals @ step).min() >= 0:
        return step
    from scipy.optimize import nnls

    root = np.linalg.inv(np.linalg.cholesky(curvature / np.trace(curvature))).T
    system = np.column_stack([normals @ root, -left])
    system /= np.linalg.norm(system, axis=1, keepdims=True) + 1e-300
    target = np.append(np.zeros(len(step)), 1)
    try:
        miss = system.T @ nnls(system.T, target)[0] - target
    except RuntimeError:  # it did not converge; the caller clips the step instead
        return step
    return step - root @ miss[:-1] / miss[-1] if miss[-1] < -1e-12 else step
