"""The assessment of a model that was fitted to a gather."""

from jaxfwi.earth.bounds import top_layers
from jaxfwi.earth.model import LayeredModel
from jaxfwi.inversion.assessment import Assessment
from jaxfwi.inversion.gathers.appraisal import Appraisal, padded_residuals
from jaxfwi.inversion.gathers.diagnosis import verdict
from jaxfwi.inversion.gathers.fitted import fitted_gather
from jaxfwi.inversion.problem import Problem
from jaxfwi.objective.prepared import gather_evaluator_of


def assess_gather(problem: Problem, model: LayeredModel) -> Assessment:
    evaluator = gather_evaluator_of(problem)
    (misfit,), (residual,), _ = padded_residuals(evaluator, model)
    appraisal = Appraisal(evaluator, model, residual, top_layers(problem.bounds, model.layers), problem.bounds)
    known, reach = appraisal.intervals(), appraisal.reach()
    warnings, explained = verdict(problem, appraisal, known, reach)
    fitted = fitted_gather(gather_evaluator_of(problem, by="traces"), model, problem.gain == "estimate")
    fault = "" if explained else "The search ended, but its model does not explain the data."
    return Assessment(float(misfit), fitted, known, reach, tuple(warnings), fault)
