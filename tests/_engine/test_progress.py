"""When a progress bar shows."""

import io
import sys
import types

import numpy as np
import pytest

import jboot as jb
from jboot._engine import progress
from tests.helpers import MEANS, A


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def run(monkeypatch):
    def with_stderr(stderr, show=None, form="host", quiet_seconds=0):
        with monkeypatch.context() as patch:
            patch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
            patch.setattr(sys, "stderr", stderr)
            return jb.bootstrap(A, MEANS[form], key=0, n_resamples=20_000, progress=show)

    return with_stderr


@pytest.mark.parametrize("form", ["built-in", "host"])
@pytest.mark.parametrize(
    ("stream", "show", "quiet_seconds", "is_shown"),
    [
        (Terminal, None, np.inf, False),
        (Terminal, None, 0, True),
        (Terminal, False, 0, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, np.inf, True),
    ],
)
def test_a_bar_shows_on_long_runs_in_a_terminal(form, stream, show, quiet_seconds, is_shown, run, capsys):
    run(stderr := stream(), show, form, quiet_seconds)
    assert not capsys.readouterr().out
    assert "20000/20000" in stderr.getvalue() if is_shown else not stderr.getvalue()


@pytest.mark.parametrize(
    ("module", "members", "is_shown"),
    [
        ("IPython", {"get_ipython": lambda: types.SimpleNamespace(kernel=object())}, True),
        ("IPython", {"get_ipython": object}, False),
        ("IPython", {"get_ipython": lambda: None}, False),
        ("marimo", {"running_in_notebook": lambda: True}, True),
        ("marimo", {"running_in_notebook": lambda: False}, False),
    ],
)
def test_a_bar_shows_in_a_notebook(module, members, is_shown, run, monkeypatch):
    monkeypatch.setitem(sys.modules, module, types.SimpleNamespace(**members))
    run(stderr := io.StringIO())
    assert bool(stderr.getvalue()) == is_shown


def test_stderr_may_be_absent_closed_or_a_logger(run):
    written = []
    (closed := io.StringIO()).close()
    logger = types.SimpleNamespace(write=written.append, flush=lambda: None)
    for stderr, show in [(None, None), (None, True), (closed, None), (logger, None)]:
        assert run(stderr, show).n_failed == 0
    assert not written
    run(logger, True)
    assert "20000/20000" in "".join(written)
