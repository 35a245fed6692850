"""A limit on the force that a support exerts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._problem.layout import Conditions
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses
from fx_ica._responses.base import Response, ResponseRow, WeightedMeasure
from fx_ica._responses.demand import Findings, Reading, RealPart, judge
from fx_ica._responses.stroke import Reaction, reaction_on_part


@dataclass(frozen=True, kw_only=True)
class ReactionLimit(Response, key="reaction_limits", table="reaction_limit"):
    """A limit on the size of the force that a support exerts.

    Args:
        support: The support's number, from 1.
        limit: The most that it may be.
        direction: If it is given, only the force along it counts, in either sense.
        name: Its name in reports.
        case: The load case that it holds in. By default all that have this support.
    """

    support: int
    limit: float
    direction: Sequence[float] | None = None
    name: str | None = None
    case: str | None = None

    def _check(self, key: str, setup: Setup) -> None:
        valid.count(f"{key}, support", self.support)
        valid.number(f"{key}, limit", self.limit, above=0)
        if not self._cases(key, setup.conditions, setup.domain.comm):
            suffix = setup.conditions.case_suffix(setup.conditions.case_of(key, self.case))
            along = " along that direction" * (self.direction is not None)
            raise InputError(
                f"{key}, support: there is no support {self.support}{suffix} that holds the "
                f"part{along}. Give the number of one that does, counting from 1"
            )

    def _directions(self, key: str, dim: int) -> np.ndarray:
        if self.direction is None:
            return np.eye(dim)
        return valid.direction(f"{key}, direction", self.direction, dim)[None]

    def _weights(self, key: str, conditions: Conditions, case: int) -> np.ndarray:
        """(component, node, axis): the product of each with ∂Π/∂u is that part of the force."""
        held = conditions.of_case(case).supported() == self.support
        return held * self._directions(key, held.shape[1])[:, None]

    def _cases(self, key: str, conditions: Conditions, comm: MPI.Comm = MPI.COMM_SELF) -> list[int]:
        cases = conditions.cases_of(key, self.case)
        return [c for c in cases if comm.allreduce(bool(self._weights(key, conditions, c).any()))]

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        """The rows do not depend on whether this mesh still has the support."""
        model, name = analyses.model, self._title(key)
        for case in model.conditions.cases_of(key, self.case):
            at = analyses.get(field, case)
            parts = [
                at.add(Reaction(at.state, model.owned(each)))
                for each in self._weights(key, model.conditions, case)
            ]
            if self.direction is None:
                terms: list[WeightedMeasure] = [(1, at, each) for each in parts]
                yield ResponseRow(name, field, terms, self.limit, combine=_length)
            else:
                yield from (
                    ResponseRow(name, field, [(s, at, parts[0])], self.limit) for s in (1, -1)
                )

    def _title(self, key: str) -> str:
        return f"{key} ({self.name})" if self.name else key

    def _verify(self, key: str, part: RealPart) -> Findings:
        layout = part.run.layout

        def size(case: int) -> Reading:
            force = reaction_on_part(part.state(), self.support, case)
            return Reading(float(np.linalg.norm(self._directions(key, layout.dim) @ force)))

        endings = part.cases(key, self.case)
        return Findings(
            [
                judge(self._title(key) + endings[case], "at most", self.limit, partial(size, case))
                for case in self._cases(key, layout.conditions)
            ]
        )


def _length(components: np.ndarray) -> tuple[float, np.ndarray]:
    length = float(np.linalg.norm(components))
    return length, components / (length or 1)
