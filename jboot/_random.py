"""Keys, the seed of each replicate, and uniform indices.

A key is held as its two Threefry words. Replicate `b` of sample `s` gets the seed
`threefry(key, (s, b))`, and a cheap counter hash expands that seed into as many words as there are
rows. Everything is 32-bit arithmetic, so no draw depends on `jax_enable_x64`, and NumPy gives the
same draws as compiled code does.
"""

import numbers
import secrets
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np

from jboot._arrays.checks import check_untraced
from jboot._arrays.portable import Array, namespace
from jboot._unstable import Tracer, threefry2x32_p

_THREEFRY = "threefry2x32"
_HALF, _LOW_HALF = np.uint32(16), np.uint32(0xFFFF)
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def key_words(key: Any) -> Any:
    """The two `uint32` words of an int or a JAX key, or fresh ones for `None`."""
    if key is None:
        key = secrets.randbits(64)
    if isinstance(key, np.ndarray) and key.ndim == 0:
        key = key.item()
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        if not -(2**63) <= int(key) < 2**64:
            raise ValueError(f"key must fit in 64 bits, got {key}")
        return np.array(divmod(int(key) % 2**64, 2**32), np.uint32)
    if isinstance(key, jax.Array) and key.ndim == 0:
        if jnp.issubdtype(key.dtype, jnp.integer):
            key = jax.random.key(key, impl=_THREEFRY)
        if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            is_threefry = str(jax.random.key_impl(key)) == _THREEFRY
            key = jax.random.key_data(key) if is_threefry else jax.random.bits(key, (2,), jnp.uint32)
    if isinstance(key, jax.Array | np.ndarray) and key.shape == (2,) and key.dtype == np.uint32:
        return key if isinstance(key, Tracer) else np.array(key)
    shape = f" of shape {key.shape}" if hasattr(key, "shape") else ""
    raise TypeError(
        f"key must be an int or one JAX key, got {type(key).__name__}{shape}; "
        "pass key=0 or key=jax.random.key(0), and use jax.vmap for a batch of keys"
    )


def known_words(key: Any, what: str) -> np.ndarray:
    """`key_words` for work that is done on the host, which is called `what`."""
    check_untraced(words := key_words(key), what)
    return words


def typed_key(words: Any) -> jax.Array:
    """The JAX key made of these words."""
    return jax.random.wrap_key_data(words, impl=_THREEFRY)


def seeds_of(key: jax.Array) -> jax.Array:
    """A replicate's key as a batch of one seed."""
    return jax.random.key_data(key)[None]


def derive(words: Any, stream: Any, number: Any) -> Any:
    """Seeds `(..., 2)`: Threefry-2x32 of the counters `(stream, number)` under the key `words`.

    Stream 0 is `jax.random.fold_in`. NumPy input stays in NumPy, because compiling Threefry takes
    longer than a whole run of ordinary size.
    """
    parts = words[..., 0], words[..., 1], stream, number
    if any(isinstance(part, jax.Array) for part in parts):
        arrays = jnp.broadcast_arrays(*(jnp.asarray(part).astype(jnp.uint32) for part in parts))
        return jnp.stack(threefry2x32_p.bind(*arrays), axis=-1)
    key0, key1, left, right = (np.array(part, np.uint32, ndmin=1) for part in parts)
    schedule = key0, key1, key0 ^ key1 ^ np.uint32(0x1BD11BDA)
    left, right = map(np.array, np.broadcast_arrays(left + key0, right + key1))
    spare = np.empty_like(right)
    for step in range(1, 6):
        for bits in _ROTATIONS[(step - 1) % 2]:
            left += right
            np.right_shift(right, 32 - bits, spare)
            right <<= bits
            right |= spare
            right ^= left
        left += schedule[step % 3]
        right += schedule[(step + 1) % 3] + np.uint32(step)
    return np.stack([left, right], axis=-1)


def scramble(x: Array) -> Array:
    """An xorshift-multiply bijection; the constants are from Chris Wellons' hash-prospector."""
    for shift, multiplier in ((16, 0x21F0AAAD), (15, 0x735A2D97)):
        x = x ^ (x >> np.uint32(shift))
        x *= np.uint32(multiplier)  # in NumPy, this saves an array
    x ^= x >> np.uint32(15)
    return x


def random_words(seeds: Array, positions: Array) -> tuple[Array, Array]:
    """The high and low halves of a 64-bit word for each seed (rows) and position (columns)."""
    low = scramble(positions.astype(jnp.uint32) + seeds[:, :1])
    # Without the added `low` this would be a permutation of the positions. It would then never
    # repeat a word, and counts would vary too little by a factor 1 - n / 2**32.
    return scramble(low ^ seeds[:, 1:]) + low, low


def standard_normals(seeds: jax.Array, positions: jax.Array, dtype: Any) -> jax.Array:
    """A sign and a tail, as float32 cannot resolve chances near 1."""
    words, _ = random_words(seeds, positions)
    tail = jax.scipy.special.ndtri(((words >> np.uint32(1)).astype(dtype) + 0.5) / 2.0**32)
    return jnp.where(words & np.uint32(1), tail, -tail)


def uniform_indices(seeds: Array, positions: Array, bound: Array, most: int) -> Array:
    """Integers in `[0, bound)`, where `bound <= most`: the whole part of bound * word / 2**64.

    Their chances are equal to within one part in 2**32.
    """
    high, low = random_words(seeds, positions)
    xp = namespace(high, bound)
    bound = xp.broadcast_to(xp.asarray(bound).astype(np.uint32), high.shape)
    if most <= 2**16:  # long multiplication of the top 48 bits takes half the time of a wide product
        product = (low >> _HALF) * bound
        for digit in (high & _LOW_HALF, high >> _HALF):
            product = digit * bound + (product >> _HALF)
        return (product >> _HALF).astype(jnp.int32)
    fraction = high * bound
    carry = fraction + _high_product(low, bound) < fraction
    return (_high_product(high, bound) + carry.astype(jnp.uint32)).astype(jnp.int32)


def _high_product(a: Array, b: Array) -> Array:
    """The upper half of a product of words. XLA cannot compile `lax.mulhi` for more than one device."""
    if jax.config.jax_enable_x64 or namespace(a, b) is np:
        return ((a.astype(jnp.uint64) * b.astype(jnp.uint64)) >> np.uint64(32)).astype(jnp.uint32)
    (a1, a0), (b1, b0) = ((word >> _HALF, word & _LOW_HALF) for word in (a, b))
    first = a1 * b0 + ((a0 * b0) >> _HALF)
    second = a0 * b1 + (first & _LOW_HALF)
    return a1 * b1 + (first >> _HALF) + (second >> _HALF)


def shuffled(words: Any, n: int) -> np.ndarray:
    """One permutation, on the host."""
    if isinstance(words, Tracer):
        raise TypeError("this key fixes the shape of the computation, so it cannot be traced; pass an int")
    return np.argsort(derive(words, 0, np.arange(n)).view(np.uint64)[:, 0])
