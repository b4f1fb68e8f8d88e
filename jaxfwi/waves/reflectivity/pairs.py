"""Complex arithmetic on pairs of real arrays.

XLA's own complex numbers, sines and exponentials branch or call a library, so that a loop over them handles one number
at a time. These use only what a vector unit does in one instruction.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfwi.pytrees import pytree

Tree = TypeVar("Tree")

# Terms of the polynomials below that reach the rounding error, by the bits in a number.
_WAVE_TERMS = {32: 5, 64: 9}
_POWER_TERMS = {32: 6, 64: 12}


@pytree
class Complex:
    """An array of complex numbers."""

    re: Array
    im: Array

    @classmethod
    def of(cls, values: ArrayLike) -> Complex:
        return cls(jnp.real(values), jnp.imag(values))

    def __getitem__(self, index: int | slice | Array | None) -> Complex:
        return Complex(self.re[index], self.im[index])

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __add__(self, other: Complex | Array | float) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.re + other.re, self.im + other.im)
        return Complex(self.re + other, self.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Complex | Array | float) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    def __truediv__(self, other: Complex) -> Complex:
        return self * reciprocal(other)

    @property
    def value(self) -> Array:
        """As JAX's own complex numbers."""
        return lax.complex(self.re, self.im)

    @property
    def power(self) -> Array:
        """The squared magnitude."""
        return self.re * self.re + self.im * self.im


def where(condition: Array, chosen: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(partial(jnp.where, condition), chosen, otherwise)


def joined(*parts: Complex) -> Complex:
    """End to end, along the first axis."""
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)


Function = Callable[[Complex], Complex]


def _analytic(derivative: Function) -> Callable[[Function], Function]:
    """Give a function its `derivative`, written in terms of its value."""

    def decorate(function: Function) -> Function:
        def change(arguments: tuple[Complex], changes: tuple[Complex]) -> tuple[Complex, Complex]:
            value = function(*arguments)
            return value, changes[0] * derivative(value)

        with_rule = jax.custom_jvp(function)
        with_rule.defjvp(change)
        return with_rule

    return decorate


@_analytic(lambda value: -(value * value))
def reciprocal(z: Complex) -> Complex:
    scale = 1 / z.power
    return Complex(z.re * scale, -z.im * scale)


@_analytic(lambda value: reciprocal(value) * 0.5)
def sqrt(z: Complex) -> Complex:
    """The root with a positive real part, of a number whose imaginary part is not negative."""
    larger = lax.sqrt(0.5 * (lax.sqrt(z.power) + lax.abs(z.re)))
    smaller = 0.5 * z.im / larger
    return Complex(lax.select(z.re > 0, larger, smaller), lax.select(z.re > 0, smaller, larger))


@_analytic(lambda value: value)
def exp(z: Complex) -> Complex:
    """Of a number whose real part is too small for it to overflow."""
    half, (whole, fraction) = half_angle(z.im * (0.5 / np.pi)), _in_twos(z.re)
    return half * half * (_evaluate(polynomials(jnp.finfo(z.re.dtype).bits)[2], fraction) * whole)


def expm1(x: Array) -> Array:
    """exp(x) − 1 of real numbers, with all its digits where x is small."""
    whole, fraction = _in_twos(x)
    return whole * fraction * _evaluate(polynomials(jnp.finfo(x.dtype).bits)[2][1:], fraction) + (whole - 1)


def half_angle(turns: Array) -> Complex:
    """exp(iθ/2), for θ of so many turns less the nearest whole number. Half the angle needs shorter polynomials."""
    sine, cosine, _ = polynomials(jnp.finfo(turns.dtype).bits)
    turns -= nearest_whole(turns)
    return Complex(_evaluate(cosine, turns * turns), turns * _evaluate(sine, turns * turns))


def is_tiny(lag: Complex) -> Array:
    """Whether a Padé approximant of 1 − exp(−lag), which errs by lag²/12, beats the rounding error of subtracting."""
    return lag.power < float(12 * jnp.finfo(lag.re.dtype).eps) ** (2 / 3)


def _in_twos(x: Array) -> tuple[Array, Array]:
    """exp(x) as 2 to a whole power, written straight into the exponent's bits, and the fraction of a power left."""
    number, exponent = jnp.finfo(x.dtype), x * float(1 / np.log(2))
    exponent = jnp.where(exponent < number.minexp, float(number.minexp), exponent)
    whole = nearest_whole(exponent)
    biased = lax.bitcast_convert_type(whole + float(2**number.nmant + number.maxexp - 1), f"int{number.bits}")
    return lax.bitcast_convert_type(biased << number.nmant, number.dtype), exponent - whole


def nearest_whole(x: Array) -> Array:
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def _evaluate(coefficients: list[float], x: Array) -> Array:
    value = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        value = value * x + coefficient
    return value


@cache
def polynomials(bits: int) -> tuple[list[float], list[float], list[float]]:
    """For |x| ≤ ½: sin(πx)/x and cos(πx) in powers of x², and 2ˣ in powers of x."""

    def fit(function: Callable[[np.ndarray], np.ndarray], terms: int, domain: list[float]) -> list[float]:
        series = np.polynomial.Chebyshev.interpolate(function, terms - 1, domain)
        return series.convert(kind=np.polynomial.Polynomial).coef.real.tolist()

    return (
        fit(lambda square: np.pi * np.sinc(np.sqrt(square)), _WAVE_TERMS[bits], [0, 0.25]),
        fit(lambda square: np.cos(np.pi * np.sqrt(square)), _WAVE_TERMS[bits], [0, 0.25]),
        fit(np.exp2, _POWER_TERMS[bits], [-0.5, 0.5]),
    )
