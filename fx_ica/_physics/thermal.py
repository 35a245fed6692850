"""A uniform change of temperature, as a stretch θ = 1 + α ΔT that is free of stress.

The deformation gradient splits as F = θ Fₑ, and the energy is θ³ W(Fₑ) for each unit of undeformed
volume (Lu and Pister, 1975). Every designed cell wants one stretch, so light ones distort nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import ufl

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._physics.model import Model
from fx_ica._physics.potential import Potential, Vector
from fx_ica._physics.solid import by_material
from fx_ica._problem.layout import Layout
from fx_ica._problem.term import Deck, Symbol, Term
from fx_ica.forms.energy import SimpBody
from fx_ica.forms.material import Expr
from fx_ica.forms.variational import Forms, Integrands

# No solid swells or shrinks by half. An expansion in parts a million, taken as it stands, does.
_MOST_STRAIN = 0.5


@dataclass(frozen=True)
class Thermal(Term, key="thermal"):
    """`expansion` is α, and `change` is ΔT at full load."""

    expansion: float
    change: float

    is_load = acts_everywhere = True
    does_work = False

    def validated(self, dim: int) -> Self:
        expansion = valid.number("thermal, expansion", self.expansion)
        change = valid.number("thermal, change", self.change)
        _check_strain("thermal", expansion * change)
        return replace(self, expansion=expansion, change=change)

    def check(self, layout: Layout, suffix: str) -> None:
        for insert in layout.conditions.inserts:
            if insert.expansion is None:
                raise InputError(
                    f"{insert.name}, expansion: it is missing, and [thermal] needs it. Add "
                    "`expansion = ...`"
                )
            _check_strain(insert.name, insert.expansion * self.change)

    def altered(self, body: SimpBody, model: Model) -> SimpBody:
        expansions = [self.expansion, *(each.expansion or 0 for each in model.conditions.inserts)]
        strain = model.load_constant * by_material(model, [self.change * a for a in expansions])
        return _HeatedBody(**vars(body), strain=strain)

    def potential(self, model: Model) -> Potential:
        return _BlockingForce(model)

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        yield Symbol(
            f"temperature {self.change:+g}, a strain of {self.expansion * self.change:.3g}"
        )

    def deck(self, layout: Layout, unit: float) -> Deck:
        return Deck(
            material={"*EXPANSION": [(self.expansion,)]},
            model={"*INITIAL CONDITIONS, TYPE=TEMPERATURE": [("NALL", 0.0)]},
            step={"*TEMPERATURE": [("NALL", self.change)]},
        )


def _check_strain(key: str, strain: float) -> None:
    if abs(strain) > _MOST_STRAIN:
        raise InputError(
            f"{key}: expansion × change is a strain of {strain:.3g}. Give the expansion for each "
            "degree, such as 12e-6 for steel"
        )


@dataclass(frozen=True, kw_only=True)
class _HeatedBody(SimpBody):
    strain: Expr

    def elastic_gradient(self, H: Expr) -> Expr:
        H = super().elastic_gradient(H)
        H = H - self.strain * ufl.Identity(H.ufl_shape[0])
        return H if self.linear else H / (1 + self.strain)

    def energies(self, gradient: Expr) -> list[Expr]:
        volume = 1 if self.linear else (1 + self.strain) ** 3
        return [volume * energy for energy in super().energies(gradient)]


class _BlockingForce(Potential):
    """The energy is all the solid's. The forces that would hold it still scale the tolerances."""

    _made_at: tuple = (None, None, None)

    def load(self, force: Vector) -> np.ndarray:
        model, (density, *numbers) = self.model, self._made_at
        if density is not model.density or numbers != [model.penalty, model.load_factor]:
            self._load = -model.nodal_vector(_stresses_at_rest)
            self._made_at = model.density, model.penalty, model.load_factor
        return self._load


def _stresses_at_rest(forms: Forms) -> Integrands:
    still = ufl.zero(*forms.body.displacement_gradient().ufl_shape)
    return replace(forms, body=replace(forms.body, gradient=still)).stresses()
