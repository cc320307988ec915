"""Every public name and argument of each release still exists, and can be used as it was.

`released/<commit>.txt` lists a release's interface. To add one, run this file with that release installed:
`python -m tests.test_released_interface > tests/released/<commit>.txt`. Never change a list afterwards.
"""

import dataclasses
import enum
import inspect
import shutil
import types
from pathlib import Path

import numpy as np
import pytest

import jboot
from tests.helpers import A, resampled_rows

RELEASED = Path(__file__).with_name("released")
PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__")


def arguments(function):
    """Each as "name:how", where how is its position or "keyword", and then "=default" if it has one."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    for position, parameter in enumerate(parameters):
        if not parameter.name.startswith("_"):
            how = (
                position if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else parameter.kind.name.lower()
            )
            is_plain = isinstance(parameter.default, str | int | float | tuple | None)
            default = (
                ""
                if parameter.default is parameter.empty
                else f"={parameter.default!r}"
                if is_plain
                else "=..."
            )
            yield f"{parameter.name}:{how}{default}".replace(" ", "")


def members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    fields += getattr(cls, "__members__", ())
    own = {name for base in cls.__mro__ if base.__module__.startswith("jboot") for name in vars(base)}
    return sorted(name for name in {*own, *fields} if not name.startswith("_") or name in PROTOCOLS)


def interface(value=jboot, name="jboot"):
    """Each public name, with the arguments that it takes."""
    if isinstance(value, types.ModuleType):
        for member in value.__all__:
            yield from interface(getattr(value, member), f"{name}.{member}")
        return
    yield name, list(arguments(value)) if callable(value) and not isinstance(value, enum.EnumType) else []
    for member in members(value) if isinstance(value, type) else ():
        method = getattr(value, member, None)
        yield f"{name}.{member}", list(arguments(method)) if inspect.isroutine(method) else []


@pytest.mark.parametrize("release", sorted(RELEASED.glob("*.txt")), ids=lambda path: path.stem)
def test_a_program_for_a_release_finds_all_that_it_may_use(release):
    present = dict(interface())
    released = {name: own for name, *own in map(str.split, release.read_text().splitlines())}
    assert released.keys() - present.keys() == set()
    for name, own in released.items():
        kept = {*present[name], *(argument.partition("=")[0] for argument in present[name])}
        assert set(own) <= kept, f"{name} lost, moved or changed an argument"
        assert all("=" in new or ":var_" in new for new in set(present[name]) - set(own)), (
            f"{name} needs more"
        )


def test_files_that_d245483_wrote_for_a_plain_statistic_open_and_resume(tmp_path):
    """`tests/_storage/version_1` has a file of each kind. These two lack a reason and digests of code."""
    loaded = jboot.load(RELEASED / "d245483-host.jboot")
    assert (loaded.engine, loaded.engine_reason) == ("host", "the file does not say why")
    np.testing.assert_allclose(loaded.replicates, A[resampled_rows(12, 199)].std(1, ddof=1))
    path = shutil.copy(RELEASED / "d245483-plain.checkpoint", tmp_path)
    resumed = jboot.bootstrap(A, lambda x: x.std() / x.mean(), n_resamples=199, checkpoint=path)
    np.testing.assert_allclose(
        resumed.replicates, A[resampled_rows(12, 199)].std(1) / A[resampled_rows(12, 199)].mean(1)
    )


if __name__ == "__main__":
    for name, own in interface():
        print(name, *own)
