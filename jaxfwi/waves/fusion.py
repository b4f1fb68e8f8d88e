"""What makes XLA run the time loop and the layer recursion at the speed of C. Only this module knows its internals.

XLA dispatches each operation of a loop body separately, and copies the arrays that the loop carries.
Updating buffers in place *and* compiling the loop into one function removes both costs; neither helps alone.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.typing import ArrayLike

# How many wavefield buffers the loop cycles through. From JAX 0.12 an update that reads the buffer it writes
# is no longer vectorised, so each step writes into a third. Before it, two fit the cache better.
BUFFERS = 2 if jax.__version_info__ < (0, 12) else 3

# Options for an outermost `jax.jit`; no other can take any. XLA's older code generator takes a third less time to
# compile, and its code is as fast. Later versions of JAX do not have it.
OPTIONS: dict[str, bool | int] = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
# The recursion is a third faster with 512-bit vectors, where the CPU has them, but the time loop is slower.
WIDE_VECTORS = OPTIONS | {"xla_cpu_prefer_vector_width": 512}
# For programs that take longer to compile than all their calls do. The first runs a little slower, the second far.
SOONER = WIDE_VECTORS | {"xla_backend_optimization_level": 1}
SOONEST = OPTIONS | {"xla_backend_optimization_level": 0}

Arguments = ParamSpec("Arguments")
Fixed = TypeVar("Fixed")
Result = TypeVar("Result")
_EMPTY, _GIVEN, _DONE = np.int32(0), np.int32(1), np.int32(2)


def fused(loop: Callable[..., Result], *arguments: object) -> Result:
    """`loop(*arguments)`, compiled into one function on CPU.

    The loop must hold no scatter, sort, FFT, large dot, convolution or custom call, and so cannot be
    differentiated or put under `vmap`.
    """
    result = jax.jit(loop)(*arguments)
    if jax.default_backend() != "cpu":
        return result
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")


def fused_turns(turn: Callable[[Fixed, Array, Result], Result], fixed: Fixed, count: Array, carried: Result) -> Result:
    """`carried = turn(fixed, i, carried)` for each i below `count`, as a `fused` loop with any number of results.

    XLA aborts the process if such a loop has an argument that it does not need: one that serves only a result which
    goes unused, or a constant that it has moved inside. So constants are hidden, and the count seems to need them all.
    """

    def loop(fixed: Fixed, count: Array, carried: Result) -> Result:
        firsts = [leaf[(0,) * leaf.ndim] for leaf in jax.tree.leaves((fixed, carried))]
        count += sum(((first > 1) & (first < 0)).astype(count.dtype) for first in firsts)
        return lax.fori_loop(jnp.zeros_like(count), count, partial(turn, fixed), carried)

    return fused(loop, *lax.optimization_barrier((fixed, count, carried)))


def overwritten(array: Array, values: Array, *corner: ArrayLike) -> Array:
    """`array` with a block of `values` written in place, from a `corner` that is within it."""
    return lax.dynamic_update_slice(array, values, _indices(corner), allow_negative_indices=False)


def block_of(array: Array, shape: tuple[int, ...], *corner: ArrayLike) -> Array:
    """The block of that shape from a `corner`. It must lie within the array."""
    return lax.dynamic_slice(array, _indices(corner), shape, allow_negative_indices=False)


def entry(array: Array, *index: ArrayLike) -> Array:
    """`array[*index]`, without the check for a negative index, which would cost time in a loop."""
    rest = array.shape[len(index) :]
    return block_of(array, (1,) * len(index) + rest, *index, *[0] * len(rest)).reshape(rest)


def _indices(corner: tuple) -> list[Array]:
    return [lax.convert_element_type(index, "int32") for index in corner]


def opaque(value: float, like: Array) -> Array:
    """A scalar that the compiler cannot see to be constant. `like` is any array of finite values."""
    return value + 0 * like.ravel()[0]


def one_pass(formula: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a formula with several results into one vectorised loop over its arguments, which are broadcast.

    XLA gives each result of an elementwise formula a loop of its own, which repeats all that they share. Only a
    reduction can have several results, so the formula is made the step of one.

    The formula sees scalars. It can be differentiated in reverse only, and never by its first argument.
    """
    # It must stay a call: StableHLO would walk every path through an inlined formula, and not finish.
    traced_once = jax.jit(formula)

    @jax.jit
    def pull_back(first: object, others: list, cotangents: object) -> list:
        return list(jax.vjp(partial(traced_once, first), *others)[1](cotangents))

    @jax.custom_vjp
    def run(first: object, others: list) -> Result:
        return _as_reduction(traced_once, first, *others)

    run.defvjp(
        lambda *arguments: (run(*arguments), arguments),
        lambda arguments, cotangents: (None, _as_reduction(pull_back, *arguments, cotangents)),
    )

    @wraps(formula)
    def broadcast_and_run(*arguments: object) -> Result:
        leaves, structure = jax.tree.flatten(arguments)
        first, *others = jax.tree.unflatten(structure, jnp.broadcast_arrays(*leaves))
        return run(first, others)

    return cast(Callable[Arguments, Result], broadcast_and_run)


# This is a call too: StableHLO crashes on a reduction if it can see that none of it is used.
@partial(jax.jit, static_argnums=0)
def _as_reduction(formula: Callable[..., Result], *arguments: object) -> Result:
    """`formula` of each element of arguments that have one shape and type, by reducing two copies of the element.

    A step picks a value that is not empty, and applies the formula unless that has been done. So the result is
    right in whatever order a backend reduces. On CPU the order is known, and the choices compile to nothing.
    """
    leaves, structure = jax.tree.flatten(arguments)
    shape, dtype = leaves[0].shape, leaves[0].dtype
    scalars = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct((), dtype)] * len(leaves))
    outputs, results = jax.tree.flatten(jax.eval_shape(formula, *scalars))
    slots = leaves + leaves[:1] * (len(outputs) - len(leaves))
    zeros = [np.zeros((), dtype)] * len(slots)

    def step(left: list[Array], right: list[Array]) -> list[Array]:
        status, *values = map(partial(lax.select, right[0] == _EMPTY), left, right)
        found = jax.tree.leaves(formula(*jax.tree.unflatten(structure, values[: len(leaves)])))
        choose = partial(lax.select, status == _GIVEN)
        return list(map(choose, [_DONE, *found, *zeros], [status, *values]))

    twice = [lax.broadcast_in_dim(slot, (*shape, 2), range(len(shape))) for slot in slots]
    _, *found = lax.reduce([jnp.full((*shape, 2), _GIVEN), *twice], [_EMPTY, *zeros], step, [len(shape)])
    return jax.tree.unflatten(results, found[: len(outputs)])
