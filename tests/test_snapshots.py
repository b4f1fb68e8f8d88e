"""What a user's function reads is fixed when the problem is made, and travels with it."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace
from types import ModuleType

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfwi as fwi
from jaxfwi.programs.snapshot import Snapshot

PRELUDE = """
import abc, ctypes, dataclasses, functools, threading, types, typing
import jax, jax.numpy as jnp, numpy as np, pandas as pd
import helper
from jax.nn import relu
from jax.numpy import add, where
w = np.ones(3)
"""
HELPER = "import numpy as np\nw, v = np.ones(3), np.ones(3)\ndef scaled(x): return x * w.mean()\n"
CALL = "def __call__(self, x):"
# A module in which f(x) is x, and a change after which a new snapshot must give 3x.
READERS = {
    "edited": ("def f(x): return x * w.mean()", "w[:] = 3"),
    "rebound": ("def f(x): return x * w.mean()", "w = 3 * w"),
    "closure": ("def make(held): return lambda x: x * held['w'][0]\nf = make({'w': w})", "w[0] = 3"),
    "default": ("def f(x, a=w, *, b=w): return x * (a[0] + b[0]) / 2", "w[0] = 3"),
    "list": ("s = [1]\ndef f(x):\n parts = []\n parts.append(s[-1])\n return x * parts[0]", "s.append(3)"),
    "recursion": ("def f(x, n=1): return f(x, 0) if n else x * w[0]", "w = 3 * w"),
    "partial": ("f = functools.partial(lambda a, b, x: x * a[0], w, threading.Lock())", "w[0] = 3"),
    "module": ("def f(x): return x * helper.w[0]", "helper.w = 3 * w"),
    "module's function": ("def f(x): return helper.scaled(x)", "helper.w[:] = 3"),
    "module passed on": ("def g(m): return m.v[0]\ndef f(x): return x * helper.w[0] * g(helper)", "helper.v[0] = 3"),
    "attribute": (f"class F:\n {CALL} return x * self.w[0]\nf = F()\nf.w, f.lock = w, threading.Lock()", "w[0] = 3"),
    "method's global": (f"class F:\n {CALL} return x * w[0]\nf = F()", "w = 3 * w"),
    "class": ("class Settings: scale = 1\ndef f(x): return x * Settings.scale", "Settings.scale = 3"),
    "super": (
        f"class B(abc.ABC):\n @property\n def s(self): return w[0]\n {CALL} return x * self.s\n"
        f"class F(B):\n {CALL} return super().__call__(x)\nf = F().__call__",
        "w = 3 * w",
    ),
    "dataclass": (
        f"@dataclasses.dataclass(frozen=True)\nclass F:\n w: object\n {CALL} return x * dataclasses.replace(self).w[0]"
        "\nf = F(w)",
        "w[0] = 3",
    ),
    "pytree": (
        "@jax.tree_util.register_dataclass\n@dataclasses.dataclass\nclass P: w: object\n"
        "class T(typing.NamedTuple): p: P\nt = T(P(w))\ndef f(x): return x * jax.tree.leaves(t)[0][0]",
        "w[0] = 3",
    ),
    "refuses pickle": (f"class F:\n __reduce_ex__ = None\n {CALL} return x * self.s\nf = F()\nf.s = 1", "f.s = 3"),
    "table": ("t = pd.DataFrame({'w': w})\ndef f(x): return x * t.w[0]", "t.loc[0, 'w'] = 3"),
    "jit": ("@jax.jit\ndef f(x): return where(x > 0, add(relu(x), 0), 0) * w[0]\nf(2.0)", "w = 3 * w"),
    "grad": ("@jax.grad\ndef f(x): return x**2 / 2 * s[0]\ns = jnp.ones(3)", "s = 3 * s"),
    "custom rule": ("@jax.custom_jvp\ndef f(x): return x * w[0]\nf.defjvps(lambda t, *_: t)", "w[0] = 3"),
    "custom gradient": (
        "g = jax.custom_vjp(lambda x: x)\ng.defvjp(lambda x: (x, x), lambda x, c: (c * x * w[0],))\nf = jax.grad(g)",
        "w[0] = 3",
    ),
    "checkpoint": ("@jax.checkpoint\ndef f(x): return jax.vmap(lambda a: a * x)(w)[0]", "w = 3 * w"),
    "handles": (
        "lock, c = threading.Lock(), ctypes.pythonapi\ndef f(x):\n with lock: return x * w[0] * c.Py_IsInitialized()",
        "w[0] = 3",
    ),
}


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Makes a module of the user's from its text."""

    def make(name, text):
        module = ModuleType(name)
        module.__file__ = str(tmp_path / f"{name}.py")
        (tmp_path / f"{name}.py").write_text(text)
        monkeypatch.setitem(sys.modules, name, module)
        exec(compile(text, module.__file__, "exec"), vars(module))
        return module

    make("helper", HELPER)
    return make


@pytest.mark.parametrize("reader", READERS)
def test_a_snapshot_keeps_its_values_and_a_new_one_sees_the_change(imported, reader):
    text, change = READERS[reader]
    module = imported("mine", PRELUDE + text)
    before = Snapshot(module.f)
    assert before(2.0) == 2
    assert before == Snapshot(module.f)
    exec(change, vars(module))
    after = Snapshot(module.f)
    assert before != after
    assert [before(2.0), after(2.0), copy.deepcopy(before)(2.0)] == [2, 6, 2]
    if reader not in ("attribute", "partial"):  # no pickle can hold their locks
        assert [pickle.loads(pickle.dumps(each))(2.0) for each in (before, after)] == [2, 6]


def test_another_process_gets_the_values_of_this_one_and_not_those_of_its_own_import(imported, tmp_path):
    module = imported("mine", PRELUDE + READERS["handles"][0] + " * helper.scaled(1)")
    module.w[:], sys.modules["helper"].w[:] = 3, 5
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(2))"
    sent = cloudpickle.dumps(Snapshot(module.f))
    assert float(subprocess.check_output([sys.executable, "-c", script], input=sent, cwd=tmp_path)) == 30


def test_an_error_points_into_the_users_file():
    with pytest.raises(ZeroDivisionError) as raised:
        Snapshot(lambda x: 1 / x)(0)
    assert str(raised.traceback[-1].path) == __file__


def test_a_list_that_it_appends_to_is_still_the_users_log():
    class Logged:
        def __call__(self, x):
            self.seen.append(x)
            calls.append(x)

    calls, logged = [], Logged()
    logged.seen = []
    (first := Snapshot(logged))(7)
    assert calls == logged.seen == [7]
    assert Snapshot(logged) == first


def test_what_cannot_be_copied_at_all_is_used_as_it_is_and_named():
    class Broken(dict):
        def __reduce__(self):
            return int, ("no number",)

    held = Broken(scale=3)
    with pytest.warns(fwi.InputWarning, match="cannot be copied.*no number"):
        snapshot = Snapshot(lambda x: x * held["scale"])
    assert snapshot(2) == snapshot.copy()(2) == 6


POINT = np.full(3, 0.3)


@pytest.mark.parametrize("numbers", [jnp, np], ids=["jax", "numpy"])
def test_a_problem_keeps_the_misfit_that_it_was_made_with(paper, numbers, compilations):
    weights, window = np.ones(paper.survey.samples), [0.0, 1.0]

    def weighted(modelled, observed):
        return (numbers.asarray(modelled - observed) ** 2 * weights).sum()

    first = replace(paper, solver=fwi.Reflectivity(), misfit=weighted, window=window)
    value = first.objective(POINT)
    with compilations() as compiled:
        assert replace(first, observed=2 * paper.observed).objective(POINT) != pytest.approx(value)
    assert not compiled
    weights[:] = 3
    assert replace(first).objective(POINT) == pytest.approx(3 * value, rel=1e-4)
    window[1] = 0.2
    assert [first.objective(POINT), pickle.loads(cloudpickle.dumps(first)).objective(POINT)] == [value, value]
    if numbers is np:
        with jax.enable_x64(True):
            assert first.objective(POINT) == pytest.approx(value, rel=1e-3)


def test_a_misfit_that_reads_a_file_gets_it_as_it_was_when_the_problem_was_made(paper, tmp_path):
    def weighted(modelled, observed):
        return jnp.sum(np.load(tmp_path / "weights.npy") * (modelled - observed) ** 2)

    problems = []
    for weight in (1.0, 3.0):
        np.save(tmp_path / "weights.npy", np.full(paper.survey.samples, weight))
        problems.append(replace(paper, solver=fwi.Reflectivity(), misfit=weighted))
    assert problems[1].objective(POINT) == pytest.approx(3 * problems[0].objective(POINT), rel=1e-4)


def test_problems_made_in_a_loop_keep_their_own_model_and_penalty(paper, tmp_path):
    def made(weights):
        depth = np.zeros(1)

        def layers(unknowns):
            return fwi.LayeredModel(jnp.stack([2.0, unknowns["deep"]]), depth)

        class Penalty:
            def __call__(self, _):
                return weight

        problems = []
        for weight in weights:
            depth[0] = 0.4 + weight / 10
            space = fwi.Parameters({"deep": (2, 6)}, layers, velocity=(1, 6), penalty=Penalty())
            problems.append(replace(paper, bounds=space, solver=fwi.Reflectivity()))
        return problems

    here = made([1, 2])
    sent = pickle.loads(cloudpickle.dumps(here))[0]
    model = sent.objective.model(POINT[:1])
    assert model.interfaces == pytest.approx([0.5])
    assert sent.objective(POINT[:1]) - sent.evaluate(model) == pytest.approx(1, abs=1e-4)

    def studied(problems):
        return fwi.study(problems, methods="anms", runs=1, max_evaluations=4, out=tmp_path).runs.seconds.tolist()

    assert studied(here) == studied(made([1, 2]))  # resumed
    with pytest.raises(fwi.InputError, match="different study"):
        studied(made([0, 2]))


@pytest.mark.slow
def test_with_jit_disabled_a_misfit_is_run_line_by_line(paper):
    calls = []

    def squares(modelled, observed):
        calls.append(modelled)
        return jnp.sum((modelled - observed) ** 2)

    problem = replace(paper, solver=fwi.Reflectivity(), misfit=squares)
    value = problem.objective(POINT)
    calls.clear()
    with jax.disable_jit(), fwi.configure(threads=2):
        assert problem.objective(POINT) == pytest.approx(value, rel=1e-3)
    assert calls
