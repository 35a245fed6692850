"""How the SIMP penalty and the projection's sharpness rise during a run."""

from dataclasses import dataclass

ITERATIONS_A_STAGE = 10
LAST_PENALTY = 3.0
_LAST_SHARPNESS = 64.0


@dataclass(frozen=True)
class Continuation:
    """The penalty rises from 1 to 3, and after it any sharpness from 1 to 64.

    A stage may be a fraction, where a whole one was too much for the analysis.
    """

    penalty_stages: int
    sharpness_stages: int

    @classmethod
    def choose(cls, *, projected: bool) -> "Continuation":
        return cls(10, 15) if projected else cls(20, 0)

    @property
    def last_stage(self) -> int:
        return self.penalty_stages + self.sharpness_stages

    def penalty(self, stage: float) -> float:
        return 1 + (LAST_PENALTY - 1) * min(stage / self.penalty_stages, 1)

    def sharpness(self, stage: float) -> float:
        return _LAST_SHARPNESS ** (
            max(stage - self.penalty_stages, 0) / (self.sharpness_stages or 1)
        )
