"""A `Bootstrap` that also knows which refits were on the boundary."""

import dataclasses
from typing import Any

from jboot._arrays.portable import STATIC, Array, is_traced, namespace, record, to_host
from jboot._arrays.trees import Layout, Slot, Structure
from jboot._engine.problem import Problem
from jboot.inference._cautions import share
from jboot.inference._result import Bootstrap
from jboot.inference._run import Run, resample
from jboot.inference._summary import Summary


@record
class MixedBootstrap(Bootstrap):
    """The result of `MixedFit.bootstrap`. Refits on the boundary are valid, and are in every summary."""

    _on_boundary: Array
    _caution: str = dataclasses.field(metadata=STATIC)

    @property
    def on_boundary(self) -> Any:
        """For each replicate, whether its refit has a singular covariance of random effects."""
        return self._export(self._on_boundary)

    @property
    def n_boundary(self) -> Any:
        """How many refits are on the boundary."""
        count = to_host(self._on_boundary).sum(-1)
        return count if is_traced(count) or count.ndim else int(count)

    def summary(self, *arguments: Any, **options: Any) -> Summary:
        """As `Bootstrap.summary`, with the number of refits on the boundary."""
        return self._noted(super().summary(*arguments, **options))

    def _extended(self, count: int) -> tuple["MixedBootstrap", Exception | None]:
        run = self._run
        with run.problem.precision.scope():
            xp, flags = namespace(run.replicates), self._on_boundary.astype(run.replicates.dtype)
            earlier = dataclasses.replace(run, replicates=xp.column_stack([run.replicates, flags]))
        return run_refits(run.as_it_ran(), run.words, count, self._caution, earlier)

    def _cautions(self, error: Exception | None) -> list[str]:
        return super()._cautions(error) + [self._caution] * bool(self._caution)

    def _table(self) -> Summary:
        return self._noted(super()._table())

    def _noted(self, table: Summary) -> Summary:
        notes = [self._caution] if self._caution else []
        if self.n_boundary:
            notes.append(
                f"The refits of {share(self.n_boundary, self._run.count)} are on the boundary, and are kept."
            )
        return dataclasses.replace(table, _notes=(*table._notes, *notes))


def run_refits(
    problem: Problem,
    words: Array,
    count: int,
    caution: str,
    earlier: Run | None = None,
    checkpoint: Any = None,
) -> tuple[MixedBootstrap, Exception | None]:
    """The boundary's flag travels as one more value, so that a checkpoint keeps it too."""
    run, error = resample(_telling(problem), words, count, earlier, checkpoint=checkpoint)
    with problem.precision.scope():
        program = dataclasses.replace(run.problem.program, tells_boundary=False)  # type: ignore[type-var]
        problem = dataclasses.replace(
            run.problem, program=program, estimate=problem.estimate, layout=problem.layout
        )
        flags = run.replicates[:, -1] == 1
        run = dataclasses.replace(run, problem=problem, replicates=run.replicates[:, :-1])
    return MixedBootstrap(run, flags, caution), error


def _telling(problem: Problem) -> Problem:
    estimate, program, layout = problem.estimate, problem.program, problem.layout
    structure = Structure(dict, ("statistic", "on_boundary"), (layout.structure, Structure()))
    with problem.precision.scope():
        return dataclasses.replace(
            problem,
            program=dataclasses.replace(program, tells_boundary=True),  # type: ignore[type-var]
            estimate=namespace(estimate).pad(estimate, (0, 1)),
            layout=Layout(structure, (*layout.slots, Slot(()))),
        )
