import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jboot as jb
from jboot._random import derive, key_words, random_words, uniform_indices
from tests.helpers import A, assert_within


def replicates(key):
    return jb.bootstrap(A, jb.stats.mean, key=key, n_resamples=50).replicates


@pytest.mark.parametrize("xp", [np, jnp])
def test_seeds_are_jax_fold_in(xp):
    numbers = [0, 1, 77, 2**31 - 1]
    expected = [jax.random.key_data(jax.random.fold_in(jax.random.key(5), b)) for b in numbers]
    np.testing.assert_array_equal(derive(xp.asarray(key_words(5)), 0, xp.asarray(numbers)), expected)


@pytest.mark.parametrize(
    ("bound", "bits"), [(1, 48), (3, 48), (2**16, 48), (2**16 + 1, 64), (10**6, 64), (2**30 - 1, 64)]
)
def test_indices_equal_the_product_in_whole_numbers(bound, bits, either_x64):
    seeds, positions = jnp.asarray(derive(key_words(0), 0, np.arange(4))), jnp.arange(5000)
    high, low = (np.asarray(half).astype(object) for half in random_words(seeds, positions))
    expected = ((high << 32 | low) >> (64 - bits)) * bound >> bits
    np.testing.assert_array_equal(uniform_indices(seeds, positions, bound, bound), expected.astype(int))


@pytest.mark.slow
def test_words_repeat_as_often_as_random_ones():
    n = 2**21
    words, _ = random_words(jnp.asarray(derive(key_words(0), 0, np.arange(1))), jnp.arange(n))
    expected = n * (n - 1) / 2 / 2**32
    assert_within(n - len(np.unique(words)), expected, np.sqrt(expected))


def test_every_form_of_a_key_gives_the_same_draws():
    for key in (np.int32(7), np.array(7), jnp.array(7), jax.random.key(7), jax.random.PRNGKey(7)):
        np.testing.assert_array_equal(replicates(key), replicates(7))


def test_different_keys_give_different_draws():
    keys = [0, 1, -1, 2**32, 2**32 + 1, jax.random.key(0, impl="rbg")]
    assert len({replicates(key).tobytes() for key in keys}) == len(keys)


def test_a_fresh_key_is_recorded():
    first, second = (jb.bootstrap(A, jb.stats.mean, n_resamples=50) for _ in range(2))
    assert not np.array_equal(first.replicates, second.replicates)
    np.testing.assert_array_equal(replicates(first.key), first.replicates)


@pytest.mark.parametrize("key", [1.5, "0", True, np.random.default_rng(0), np.zeros((3, 2), np.uint32)])
def test_what_is_no_key_is_refused(key):
    with pytest.raises(TypeError, match="key must be an int or one JAX key"):
        replicates(key)


def test_a_key_too_long_is_refused():
    with pytest.raises(ValueError, match="64 bits"):
        replicates(2**64)
