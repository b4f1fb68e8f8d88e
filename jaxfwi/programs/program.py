"""`jax.jit` with options for the compiler, which JAX takes only from an outermost function."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax

from jaxfwi.programs.timing import waiting_for_other_threads
from jaxfwi.settings import is_traced


class Program:
    """Call it as `function`, whose first `static` arguments are not arrays. `options` are XLA's.

    Given traced arguments, as inside a user's `jit` or `grad`, it becomes part of the caller's program.
    """

    def __init__(
        self, function: Callable[..., object], static: int = 0, options: Mapping[str, object] | None = None
    ) -> None:
        self._function, self._static = function, static
        self._outermost = jax.jit(function, static_argnums=range(static), compiler_options=dict(options or {}))

    def __call__(self, *arguments: object) -> Any:
        if is_traced(arguments[self._static :]):
            return self._function(*arguments)
        with waiting_for_other_threads(), jax.core.eval_context():  # constants may come in the middle of a user's jit
            return self._outermost(*arguments)


def program(static: int = 0, options: Mapping[str, object] | None = None) -> Callable[[Callable[..., object]], Program]:
    return partial(Program, static=static, options=options)
