"""A folder belongs to one study, and is resumed only by that same one."""

import sys
import threading
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxfwi as fwi
from jaxfwi.resuming.holdings import holdings

# Each makes a function of x from one number, which it holds in another way.
HOLDERS = {
    "list": "held = [VALUE]\nf = (lambda held: lambda x: (x - held[0]) ** 2)(held)",
    "dict": "def make(held): return lambda x: (x - held['at']) ** 2\nf = make({'at': VALUE})",
    "global": "AT = VALUE\ndef f(x): return (x - AT) ** 2",
    "global array": "AT = np.array([VALUE + 0j])\ndef f(x): return (x - AT.real) ** 2",
    "other function": "def g(x): return x - VALUE\ndef f(x): return g(x) ** 2",
    "nested function": "AT = VALUE\ndef f(x): return (lambda: x - AT)() ** 2",
    "keyword": "def f(x, *, at=VALUE): return (x - at) ** 2",
    "set": "def f(x): return (x - sum(v for v in (1, 2) if v in {VALUE, 7})) ** 2",
    "attribute": "class F:\n def __call__(self, x): return (x - self.at) ** 2\nf = F()\nf.at = VALUE",
    "class": "@dataclass\nclass F:\n def __call__(self, x): return (x - VALUE) ** 2\nf = F()",
    "base class": "class B: at = VALUE\nclass F(B):\n def g(self, x): return (x - self.at) ** 2\nf = F().g",
    "module": "config = type(sys)('config')\nconfig.__file__ = 'config.py'\nconfig.AT = VALUE\n"
    "def f(x): return (x - config.AT) ** 2",
    "partial": "def g(x, o): return (x - o.at) ** 2\nclass O: at = VALUE\nf = partial(g, o=O())",
    "jit": "f = jax.jit(lambda x: (x - VALUE) ** 2)",
    "vmap": "AT = jnp.array([VALUE])\nf = jax.vmap(lambda x: (x - AT) ** 2)",
    "key": "key = jax.random.key(VALUE)\ndef f(x): return (x - int(jax.random.key_data(key)[1])) ** 2",
    "recursion": "def f(x, n=1): return f(x, 0) if n else (x - AT) ** 2\nAT = VALUE",
}


def studied(function, out):
    wrapped = fwi.TestFunction("mine", lambda x: np.asarray(function(x))[:, 0], [(0, 3)], [1])
    return fwi.study(wrapped, methods="anms", runs=1, out=out, max_evaluations=20)


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_function_that_holds_another_number_is_another_study(holder, tmp_path):
    def made(value):
        names = {"__name__": __name__, "np": np, "jax": jax, "jnp": jnp, "sys": sys, "partial": partial}
        exec(HOLDERS[holder].replace("VALUE", value), names := names | {"dataclass": dataclass})
        return names["f"]

    first = studied(made("1"), tmp_path)
    assert studied(made("1"), tmp_path).runs.seconds.tolist() == first.runs.seconds.tolist()  # resumed
    with pytest.raises(fwi.InputError, match="different study"):
        studied(made("2"), tmp_path)


def test_another_rate_inside_an_optax_schedule_is_refused(paper, tmp_path):
    def run(rate):
        method = optax.sgd(optax.warmup_cosine_decay_schedule(0, rate, 1, 3))
        return fwi.study(paper, methods=method, runs=1, max_evaluations=5, out=tmp_path).runs

    assert run(0.05).seconds.tolist() == run(0.05).seconds.tolist()
    with pytest.raises(fwi.InputError, match="different study"):
        run(0.01)


@pytest.mark.parametrize("name", ["adamw", "lion", "noisy_sgd", "lamb", "adafactor"])
def test_all_of_an_optax_optimiser_is_fingerprinted(name):
    def held(rate):
        schedule = optax.piecewise_constant_schedule(0.1, {5: rate})
        return holdings(getattr(optax, name)(schedule, **{"key": 0} if name == "noisy_sgd" else {}))

    assert held(0.5) == held(0.5) != held(0.6)
    assert None not in held(0.5).values()


def test_a_log_does_not_prevent_resuming_or_hide_the_setting_beside_it(tmp_path):
    calls, state = [], {"count": 0, "at": 1}

    def logged(x):
        calls.append(x)
        state["count"] += 1
        return (x - state["at"]) ** 2

    studied(logged, tmp_path)
    studied(logged, tmp_path)
    assert len(calls) == state["count"] == 1
    state["at"] = 2
    with pytest.raises(fwi.InputError, match="the variable at"):
        studied(logged, tmp_path)


def test_what_cannot_be_fingerprinted_is_not_resumed_silently(tmp_path):
    handle = threading.Lock()

    def locked(x):
        with handle:
            return x**2

    studied(locked, tmp_path)
    with pytest.warns(fwi.InputWarning, match="handle.*cannot be checked"):
        assert "cannot be checked" in studied(locked, tmp_path).warnings[0]


def test_of_two_studies_in_one_folder_at_once_the_second_is_refused(paper, tmp_path):
    def meanwhile(start):
        for second in (partial(fwi.study, "beale"), partial(fwi.invert, paper)):
            with pytest.raises(fwi.InputError, match="is in use"):
                second(out=tmp_path)
        yield fwi.Ask(start.swarm)

    first = fwi.study("sphere", methods=meanwhile, runs=1, out=tmp_path)
    assert fwi.load(tmp_path).runs.misfit.tolist() == first.runs.misfit.tolist()


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        ({"runs": 10**8}, "max_runs"),
        ({"runs": 1000, "particles": range(5, 5000)}, "max_runs"),
        ({"methods": ["anms", "pso"], "max_evaluations": 10**15}, "max_iterations"),
        ({"problem": fwi.TestFunction("wide", np.sum, np.tile([0, 1], (10**6, 1)), np.zeros(10**6))}, "max_parameters"),
    ],
)
def test_a_vast_study_is_refused_before_its_folder_is_made(arguments, limit, tmp_path):
    with pytest.raises(fwi.InputError, match=limit):
        fwi.study(**{"problem": "sphere", "out": tmp_path / "out"} | arguments)
    assert not (tmp_path / "out").exists()
