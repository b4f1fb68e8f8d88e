"""The user's own unknowns."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxfwi as fwi

TOPS = np.arange(0, 500, 100.0)
SURVEY = fwi.Survey(0.0, np.arange(100.0, 501, 100), fwi.Ricker(10.0), dt=0.004, samples=160)
RANGES, TRUE = {"top": (1400, 2500), "slope": (0, 1.5)}, {"top": 1800.0, "slope": 0.9}


def graded(unknowns):
    return fwi.LayeredModel(unknowns["top"] + unknowns["slope"] * TOPS, TOPS[1:])


def posed(ranges=RANGES, model=graded, velocity=(1400, 3200), **options):
    traces = fwi.simulate(graded(TRUE), SURVEY, fwi.Reflectivity())
    traces = traces + 0.02 * traces.std() * np.random.default_rng(0).normal(size=traces.shape)
    return fwi.Problem(traces, SURVEY, fwi.Parameters(ranges, model, velocity=velocity, **options), fwi.Reflectivity())


@pytest.fixture(scope="module")
def problem():
    return posed()


@pytest.mark.parametrize("method", [None, "de", "lbfgs", fwi.chain("pso", optax.adam(0.005))])
@pytest.mark.slow
def test_every_kind_of_method_finds_them(problem, method):
    result = fwi.invert(problem, method, seed=0)
    assert result.parameters.value.to_dict() == pytest.approx(TRUE, rel=0.03)
    assert result.model.velocity == pytest.approx(graded(TRUE).velocity, rel=0.005)


def test_the_intervals_are_of_the_unknowns(problem):
    table = fwi.invert(problem, "lbfgs", start=TRUE).parameters

    # By least squares, the covariance is the noise's variance times the inverse of JᵀJ.
    def traces(values):
        return fwi.simulate(graded(dict(zip(TRUE, values, strict=True))), SURVEY, fwi.Reflectivity()).ravel()

    values = jnp.array(list(TRUE.values()))
    slopes = np.asarray(jax.jacfwd(traces)(values), float)
    expected = 0.02 * traces(values).std() * np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))
    assert table["std"].to_numpy() == pytest.approx(expected, rel=0.35)


@pytest.mark.slow
def test_a_penalty_is_added_everywhere(problem):
    held = posed(penalty=lambda unknowns: 10 * (unknowns["slope"] - 0.3) ** 2)
    point = held.objective.point(TRUE)
    assert held.objective(point) - problem.objective(point) == pytest.approx(3.6, rel=1e-4)
    assert jax.grad(held.objective)(point) == pytest.approx(held.objective.value_and_grad(point)[1], abs=0.02)
    for method in ("de", "lbfgs"):
        result = fwi.invert(held, method, seed=0)
        assert result.parameters.value["slope"] < 0.4
        assert result.misfit == pytest.approx(held.objective(held.objective.point(result)), rel=1e-3)


@pytest.mark.slow
def test_arrays_fixed_values_and_any_names_are_saved_and_drawn(tmp_path):
    ranges = {"v/top $x_$": (1400, 2500), "steps": [(0, 200)] * 4, "scale": 1.0}

    def stepped(unknowns):
        steps = jnp.append(0, unknowns["steps"]).cumsum()
        return fwi.LayeredModel(unknowns["scale"] * (unknowns["v/top $x_$"] + steps), TOPS[1:])

    problem = posed(ranges, stepped, (1400, 3300))
    result = fwi.invert(problem, fwi.chain("de", "lbfgs"), seed=0)
    assert result.parameters.index.tolist() == ["v/top $x_$", "steps_1", "steps_2", "steps_3", "steps_4"]
    assert result.model.velocity == pytest.approx(graded(TRUE).velocity, rel=0.01)
    truth = {"v/top $x_$": 1800, "steps": [90] * 4}
    study = fwi.study(problem, truth, ["anms", "lbfgs"], runs=2)
    for number, made in enumerate([result, study]):
        made.save(tmp_path / f"{number}.nc")
        loaded = fwi.load(tmp_path / f"{number}.nc")
        assert str(loaded) == str(made) and loaded.to_dataframe().equals(made.to_dataframe())
        fwi.plots.overview(loaded).savefig(tmp_path / "overview.png")
    assert fwi.invert(problem, "lbfgs", start=fwi.load(tmp_path / "0.nc")).misfit <= 1.001 * result.misfit


def test_a_truth_is_a_dict_or_a_model(problem):
    for truth in (TRUE, graded(TRUE)):
        study = fwi.study(problem, truth, ["de"], runs=3)
        assert study.truth == pytest.approx(TRUE, rel=1e-3) and study.runs.success.all()
        assert study.summary.slope_mean[0] == pytest.approx(0.9, rel=0.03)


def test_a_new_problem_reads_the_models_variables_again():
    def shifted(unknowns):
        return graded(unknowns | {"top": unknowns["top"] + shift})

    found = []
    for shift in (0.0, 50.0):  # noqa: B007
        found.append(posed(model=shifted).objective.model([0.5, 0.5]).velocity[0])
    assert found[1] - found[0] == pytest.approx(50)


@pytest.mark.slow
def test_they_work_on_a_gather():
    survey = fwi.Survey(
        0, 0, fwi.Ricker(18), 0.004, 128, True, offsets=np.arange(6.0, 42, 3), source_type="force", sensor="velocity"
    )

    def ground(unknowns):
        shear = unknowns["top"] * jnp.array([1.0, unknowns["ratio"]])
        return fwi.LayeredModel(2 * shear, [5.0], 1800, 25, shear_velocity=shear)

    truth = {"top": 150.0, "ratio": 2.0}
    space = fwi.Parameters({"top": (100, 220), "ratio": (1.2, 2.6)}, ground, velocity=(200, 1200))
    problem = fwi.Problem(fwi.simulate(ground(truth), survey), replace(survey, wavelet="estimate"), space, band=(8, 35))
    assert fwi.invert(problem, seed=0).parameters.value.to_dict() == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"velocity": (1400, 2600)}, r"at top = .* outside velocity=\(1400, 2600\)"),
        ({"model": lambda u: u["top"] * jnp.ones(5)}, "LayeredModel"),
        ({"model": lambda u: fwi.LayeredModel(u["top"] * jnp.ones((2, 5)), TOPS[1:])}, "Return one model"),
        ({"model": lambda u: fwi.LayeredModel(u["top"] * jnp.ones(3), TOPS[1:])}, "interfaces"),
        ({"model": lambda u: fwi.LayeredModel(u["top"] * jnp.ones(2), [u["slope"] - 1])}, "no possible earth"),
        ({"model": lambda u: graded({name: float(value) for name, value in u.items()})}, "jax.numpy"),
        ({"model": lambda u: graded({"top": u["tpo"]})}, "tpo"),
        ({"penalty": lambda u: u["top"] * jnp.ones(2)}, "penalty"),
        ({"ranges": RANGES | {"top": (2500, 1400)}}, "reversed"),
        ({"ranges": RANGES | {"misfit": (0, 1)}}, "another name"),
        ({"ranges": {}}, "ranges"),
    ],
)
def test_bad_ones_are_refused_before_any_search(changes, words):
    with pytest.raises(fwi.InputError, match=words):
        posed(**changes)


def test_what_needs_layers_says_so(problem):
    with pytest.raises(fwi.InputError, match="swarm or a descent"):
        fwi.invert(problem, "grow")
    with pytest.raises(fwi.InputError, match="needs Bounds"):
        fwi.sample(problem, graded(TRUE), layers="open")
