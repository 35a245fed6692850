"""A problem's responses as plain functions of a NumPy array, for other optimisers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from dolfinx.fem import Function

from fx_ica import _validation as valid
from fx_ica._api.calls import collective, prepare
from fx_ica._api.densities import check_order
from fx_ica._api.problem import Problem
from fx_ica._design.base import LEAST_DENSITY, OTHER_KEYWORDS
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._errors import InputError, SolveError
from fx_ica._meter import Meter
from fx_ica._parallel import agree_on, one_thread, together
from fx_ica._responses.evaluator import Evaluation, Evaluator
from fx_ica._responses.formulation import Formulation
from fx_ica._responses.named import named_responses
from fx_ica._run.options import Options
from fx_ica._search.continuation import LAST_PENALTY

_VOLUME = "volume_fraction"
_PACE = {"move_limit", "stage_iterations"}


class DesignFunctions:
    """Values and gradients by the design variables, solved to the full tolerance.

    Under MPI, call the methods on every rank with the same whole array. Use it in a `with` block,
    or call `close`.

    Args:
        problem: The part, and what acts on it.
        linear: Assume small displacements.
        energy_interpolation: Blend void cells to small strain. It is on by default.
        tolerance: As for `optimize`.
        solver: As for `optimize`.
        **design: As for `optimize`.

    Attributes:
        start: A variable for each cell outside the solid and void regions.
        centres: The centre of each variable's cell, as (variable, axis).
        bounds: The least and the greatest value of every variable.
        constraint_names: In the order of `constraints`.
        response_names: What `response` takes.
        penalty: The SIMP exponent, 3 unless given. Set it for your own continuation.
        sharpness: That of any projection, 8 unless given. Of a schedule, each is the last.
    """

    @collective
    def __init__(
        self,
        problem: Problem,
        *,
        linear: bool = False,
        energy_interpolation: bool | None = None,
        tolerance: float | None = None,
        solver: str = "auto",
        **design: Any,
    ) -> None:
        options = Options(
            linear=linear,
            energy_interpolation=energy_interpolation,
            tolerance=tolerance,
            solver=solver,
        )
        for name in sorted(design.keys() & (OTHER_KEYWORDS - set(Formulation.keywords()) | _PACE)):
            raise InputError(f"{name}: it steers a run of `optimize`, so leave it out here")
        setup, formulation = prepare(problem, design, replace(options, voxels=False))
        self._evaluator = evaluator = Evaluator(setup, formulation, options.method, Meter())
        self.start = np.full(evaluator.chain.free.sum(), formulation.first_density)
        self.centres = setup.domain.centres[evaluator.chain.free]
        self._named = named_responses(evaluator, formulation)
        self.response_names = list(dict.fromkeys([_VOLUME, *self._named]))
        self._comm = setup.domain.comm
        self.bounds = (LEAST_DENSITY, 1.0)
        self.constraint_names = [r.name for r in evaluator.responses[evaluator.objective_count :]]
        self.penalty = float(np.max(formulation.penalty or LAST_PENALTY))
        self.sharpness = float(np.max(formulation.sharpness or 8))
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._found: Evaluation

    def objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient. Where there are several, the worst.

        Args:
            x: The design variables, shaped as `start`.
        """
        values, gradients = self._all(x)
        worst = values[: self._evaluator.objective_count].argmax()
        return float(values[worst]), gradients[worst].copy()

    def constraints(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values, met at 0 or below, and their Jacobian. Stress is its p-norm, above the peak.

        Args:
            x: The design variables, shaped as `start`.
        """
        values, gradients = self._all(x)
        first = self._evaluator.objective_count
        return values[first:].copy(), gradients[first:].copy()

    def response(self, name: str, x: np.ndarray) -> tuple[Any, np.ndarray]:
        """One response of the nominal design, in its own units, and its gradient.

        The value is a number, or an array: a target's over its load factors or strokes, and a
        reaction's over the axes. The gradient has one more axis, the last, for the variables.
        All responses at the same `x` share their analyses.

        Args:
            name: One of `response_names`, such as "target 1", "reaction 2" or "compliance, case a".
            x: The design variables, shaped as `start`.
        """
        if name not in self.response_names:
            name = valid.choice("name", name, self.response_names)
        self._all(x)
        evaluator, field = self._evaluator, self._found.fields[0]
        with self._solving():
            if name in self._named:
                values, by_density = self._named[name].evaluate()
            else:
                field, volumes = (
                    field.nominal or field,
                    evaluator.setup.domain.volumes,
                )
                by_density = volumes[None] / volumes.sum()
                values = by_density @ field.density
            gradients = np.array([evaluator.chain.pull_back(field, each) for each in by_density])
            # The user's optimiser must take the same decisions on every rank.
            values = self._comm.bcast(values)
        if name in self._named and self._named[name].is_array:
            return values, gradients
        return float(values[0]), gradients[0]

    def density(self, x: np.ndarray) -> Function:
        """The physical density, as `solve` takes it.

        Args:
            x: The design variables, shaped as `start`.
        """
        field = self._evaluator.chain.fields(self._checked(x), self.sharpness)[0]
        return self._evaluator.setup.domain.cell_function(field.density, "density")

    def _checked(self, x: np.ndarray) -> np.ndarray:
        valid.number("penalty", self.penalty, least=1)
        valid.number("sharpness", self.sharpness, above=0)
        x = np.array(x, dtype=float)
        if x.shape != self.start.shape or not np.isfinite(x).all():
            raise InputError(f"x: give {len(self.start)} finite numbers, as in `start`")
        low, high = self.bounds
        # An optimiser may stray a little outside, so long as the densities do not.
        if x.min() < low or x.max() > high:
            try:
                self._evaluator.chain.fields(x, self.sharpness)
            except InputError:
                raise InputError(
                    f"x: its values go from {x.min():.3g} to {x.max():.3g}. Keep them within "
                    f"`bounds`, {low:g} to {high:g}"
                ) from None
        return x

    def _all(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evaluator, x = self._evaluator, self._checked(x)
        if not evaluator.analyses.all:
            raise InputError("these DesignFunctions are closed. Make new ones")
        if self._last is None:
            check_order("x", x, evaluator.setup.domain)
        key = np.append(x, [self.penalty, self.sharpness])
        if self._last is None or not np.array_equal(key, self._last[0]):
            with self._solving():
                found = evaluator.evaluate(
                    x, self.penalty, self.sharpness, exact=True, persist=True
                )
                gradients = evaluator.gradients(found)
                # With the adjoints at hand, λᵀr frees the values of the tolerance's noise.
                values = evaluator.measure(x, found.fields, exact=False).values
            self._last, self._found = (key, values - evaluator.bounds, gradients), found
        return self._last[1:]

    @contextmanager
    def _solving(self) -> Iterator[None]:
        """After a failure the analyses go back, and the next call solves them again."""
        marks = self._evaluator.mark()
        try:
            with together(self._comm), one_thread():
                yield
        except FAILURES as failure:
            self._evaluator.restore(marks)
            self._last = None
            raise SolveError(
                f"this design has no equilibrium: {failure}. Give a denser `x`, lower "
                "`penalty`, or lower the load"
            ) from None

    def close(self) -> None:
        """Free the matrices and factors."""
        self._evaluator.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        agree_on(self._comm, error)
        self.close()


def check_gradient(
    functions: DesignFunctions,
    x: np.ndarray | None = None,
    *,
    steps: Sequence[float] = (1e-2, 1e-3, 1e-4),
    seed: int = 0,
) -> dict[str, np.ndarray]:
    """Compare every response's adjoint gradient with central differences in a random direction.

    Args:
        functions: The responses to check.
        x: The design. By default a random one between 0.3 and 0.8.
        steps: The lengths of the differences.
        seed: Of the random design and direction.

    Returns:
        The relative error at each step, by response. For a correct gradient it falls as the step
        squared, until round-off takes over.
    """
    random = np.random.default_rng(seed)
    x = random.uniform(0.3, 0.8, len(functions.start)) if x is None else np.asarray(x, dtype=float)
    room = np.clip(np.minimum(x - functions.bounds[0], functions.bounds[1] - x) / max(steps), 0, 1)
    direction = room * random.uniform(-0.5, 1, len(x))
    slopes = functions._all(x)[1] @ direction
    differences = np.array(
        [
            (functions._all(x + step * direction)[0] - functions._all(x - step * direction)[0])
            / (2 * step)
            for step in steps
        ]
    )
    errors = np.abs(differences - slopes) / np.maximum(np.abs(slopes), np.finfo(float).tiny)
    worst: dict[str, np.ndarray] = {}
    for response, error in zip(functions._evaluator.responses, errors.T, strict=True):
        worst[response.name] = np.maximum(error, worst.get(response.name, 0))
    return worst
