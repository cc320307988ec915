"""Data and checks that several test modules use."""

import contextlib
import functools
import warnings

import jax
import numpy as np
import pytest

import jboot as jb

A = np.array([0.0, 1, 2, 3, 4, 6, 8, 10, 10, 12, 13, 15])
METHODS = ["normal", "basic", "percentile", "bc", "bca", "studentized", "symmetric", "symmetric-t"]
RARE = 1e-5
"""A test of a law fails by chance this often."""


@jb.weighted
def weighted_mean(x, w):
    return w @ x / w.sum()


def plain_mean(x):
    return x.mean(0)


def host_mean(x):
    return np.asarray(x).mean(0)


MEANS = {"built-in": jb.stats.mean, "weighted": weighted_mean, "plain": plain_mean, "host": host_mean}


def exponential(key, x):
    return x.mean() * jax.random.exponential(key, x.shape, x.dtype)


def assert_within(found, expected, *standard_errors):
    """Within 4.5 standard errors of the difference, which fails by chance less often than `RARE`."""
    allowed = 4.5 * np.sqrt(sum(np.asarray(error, float) ** 2 for error in standard_errors))
    distance = np.abs(np.asarray(found, float) - expected)
    assert np.all(distance <= allowed), f"{found} is not within {allowed} of {expected}"


def assert_share(count, total, chance):
    assert_within(count / total, chance, np.sqrt(chance * (1 - chance) / total))


def slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


def expanded(x, w):
    return np.repeat(x, np.asarray(w).astype(int), axis=0)


def acceleration_of(influence):
    return (influence**3).sum() / (6 * (influence**2).sum() ** 1.5)


@contextlib.contextmanager
def uncautioned():
    """For a test whose subject is not the warning that its data happen to draw."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jb.ResamplingWarning)
        yield


def torch():
    """PyTorch, which `make test` does not install. Without it, the test skips."""
    return pytest.importorskip("torch", reason="PyTorch is not installed; run make test EXTRAS=test-torch")


def tensor(values, **options):
    return torch().tensor(values, **options)


@functools.cache
def resampled_rows(n, count):
    """The rows of the first resamples under key 0, in the order drawn."""
    with uncautioned():
        return jb.bootstrap(
            np.arange(n), lambda rows: rows, key=0, n_resamples=count, engine="host"
        ).replicates.astype(int)
