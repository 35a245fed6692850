"""The options of a run that are not part of the design problem."""

from dataclasses import dataclass

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._reanalysis.choice import OPERATORS
from fx_ica._reanalysis.strategies import STRATEGIES
from fx_ica._responses.analyses import Method


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `optimize` of the same names."""

    strategy: str = "auto"
    iterations: int | None = None
    levels: int | None = None
    voxels: bool | None = None
    linear: bool = False
    energy_interpolation: bool | None = None
    tolerance: float | None = None
    continuation: bool = True
    solver: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "strategy", valid.choice("strategy", self.strategy, STRATEGIES))
        for name in ("iterations", "levels"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, valid.count(name, getattr(self, name)))
        solver = valid.choice("solver, solver", self.solver, ["auto", *OPERATORS])
        object.__setattr__(self, "solver", solver)
        if self.strategy != "auto" and solver not in ("auto", "direct"):
            raise InputError(f"solver, solver: the strategy {self.strategy} needs the direct one")
        valid.flag("linear", self.linear)
        valid.flag("continuation", self.continuation)
        for name in ("energy_interpolation", "voxels"):
            if getattr(self, name) is not None:
                valid.flag(f"solver, {name}", getattr(self, name))
        if self.tolerance is not None:
            valid.number("solver, tolerance", self.tolerance, above=0)

    @property
    def method(self) -> Method:
        adaptive = STRATEGIES[self.strategy] is None
        interpolate = adaptive if self.energy_interpolation is None else self.energy_interpolation
        return Method(
            strategy=STRATEGIES[self.strategy],
            solver=self.solver if adaptive else "direct",
            linear=self.linear,
            interpolate=interpolate and not self.linear,
            tolerance=self.tolerance,
        )
