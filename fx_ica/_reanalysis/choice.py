"""The held operators, by the name that `solver` takes."""

from petsc4py import PETSc

from fx_ica._meter import Meter
from fx_ica._reanalysis.factor import HeldFactor
from fx_ica._reanalysis.operator import HeldOperator

OPERATORS: dict[str, type[HeldOperator]] = {"direct": HeldFactor}


def held_operator(name: str, matrix: PETSc.Mat, meter: Meter) -> HeldOperator:
    return OPERATORS["direct" if name == "auto" else name](matrix, meter)
