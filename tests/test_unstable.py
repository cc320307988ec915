"""Each name and option that JAX or XLA may change without notice still does what jboot needs of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jboot as jb
from jboot import _unstable
from jboot._arrays.jaxprs import equations
from jboot._arrays.portable import is_traced
from jboot._arrays.tracing import trace
from jboot._engine import compiled
from jboot._random import derive, key_words
from tests.helpers import A


def test_tracers_are_told_from_known_arrays():
    seen = []
    for transform in (jax.jit, jax.grad, lambda f: f):
        transform(lambda x: seen.append(is_traced(x)) or x)(jnp.float32(1))
    assert seen == [True, True, False]


def test_eval_context_computes_at_once_inside_jit():
    def function(x):
        with _unstable.eval_context():
            known = float(jnp.ones(3).sum())
        return x + known

    assert jax.jit(function)(1.0) == 4


def test_a_static_index_out_of_range_raises_only_where_asked():
    x = jnp.arange(2)
    with _unstable.checked_indices(), pytest.raises(IndexError):
        x[5]
    assert x[5] == 1


def test_a_backend_is_seen_to_have_started():
    """`test_import` checks the other case."""
    jax.devices()
    assert _unstable.backend_has_started()


@pytest.mark.parametrize("event", _unstable.COMPILE_EVENTS)
def test_a_listener_can_stop_even_a_cached_program_where_execution_is_off(event):
    def refuse(heard, *_, **__):
        if heard == event:
            raise InterruptedError

    (function := jax.jit(lambda x: x + 1))(1)
    jax.monitoring.register_scalar_listener(refuse)
    try:
        assert int(function(1)) == 2
        with jax.no_execution(True), pytest.raises(InterruptedError):
            function(1)
    finally:
        jax.monitoring.unregister_scalar_listener(refuse)


def test_the_threefry_primitive_is_fold_in():
    seeds = derive(jnp.asarray(key_words(7)), 0, jnp.arange(3))
    expected = [jax.random.key_data(jax.random.fold_in(jax.random.key(7), b)) for b in range(3)]
    np.testing.assert_array_equal(seeds, expected)


def test_a_trace_runs_again_and_keeps_its_constants_apart():
    shift = np.arange(3, dtype=np.float32)
    function = trace(lambda x: [2 * x + shift], shift)
    np.testing.assert_array_equal(function(shift + 1)[0], 3 * shift + 2)
    np.testing.assert_array_equal(function.constants, [shift])
    assert not getattr(function.operations.jaxpr, "consts", ())  # or the cache would keep them alive


def test_equations_are_found_inside_calls_loops_and_branches():
    def function(x):
        x = jax.lax.while_loop(lambda v: v < 3, jnp.exp, jax.jit(jnp.sin)(x))
        return [jax.lax.cond(x > 0, jnp.cos, jnp.tanh, x)]

    jaxpr = trace(function, np.float32(0)).operations.jaxpr
    assert {"sin", "exp", "cos", "tanh"} <= {equation.primitive.name for equation in equations(jaxpr.eqns)}


@pytest.mark.parametrize(
    ("function", "waits"), [(jnp.linalg.eigvalsh, True), (jnp.fft.rfft, True), (jnp.sort, False)]
)
def test_calls_that_wait_for_threads_are_recognized(function, waits):
    text = jax.jit(function).lower(np.ones((4, 3, 3), np.float32)).as_text()
    assert bool(compiled._WAITS_FOR_THREADS.search(text)) == waits


def test_xla_takes_the_cpu_options():
    assert list(compiled._refused(compiled._cpu_options("", one_core=True))) == []


def test_the_passes_that_are_turned_off_go_by_those_names(x64):
    """XLA ignores the name of a pass that it does not have."""
    lowered = jax.jit(lambda x: (jnp.exp(x), x.sum(1))).lower(np.ones((64, 2**15)))
    options = compiled._cpu_options("", one_core=True)
    usual, tuned = (
        lowered.compile({name: options[name] for name in ("xla_cpu_experimental_ynn_fusion_type", *more)})
        for more in ((), ("xla_disable_hlo_passes",))
    )
    assert "reduce-window" in usual.as_text()
    assert "reduce-window" not in tuned.as_text()
    assert '"outer_dimension_partitions":["' not in tuned.as_text()


def test_an_option_that_xla_lacks_costs_no_other(monkeypatch):
    expected, taken = jb.bootstrap(A, jb.stats.mean, key=0).replicates, []
    options, compile_ = compiled._cpu_options, jax.stages.Lowered.compile

    def recording(lowered, given):
        program = compile_(lowered, given)
        taken.append(set(given))
        return program

    compiled._compile.cache_clear()
    monkeypatch.setattr(compiled, "_UNKNOWN_OPTIONS", set())
    monkeypatch.setattr(compiled, "_cpu_options", lambda *given: options(*given) | {"xla_no_such_option": 1})
    monkeypatch.setattr(jax.stages.Lowered, "compile", recording)
    np.testing.assert_array_equal(jb.bootstrap(A, jb.stats.mean, key=0).replicates, expected)
    assert {"xla_disable_hlo_passes", "xla_cpu_prefer_vector_width"} <= taken[-1]
