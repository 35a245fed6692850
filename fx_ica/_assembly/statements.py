"""UFL expressions at a point, as C statements on the vector type of `lanes.c`."""

import itertools
import math
from collections.abc import Callable

from ufl import classes as c
from ufl.algorithms import expand_derivatives

from fx_ica._errors import InputError
from fx_ica._kernels import deep_recursion
from fx_ica.forms.material import Expr

# A number, or the name of a C variable.
Value = float | str
# Gives the C for one component of a terminal or of its gradient, and whether it varies in a cell.
Reader = Callable[[Expr, tuple[int, ...]], tuple[str, bool]]

_TEMPLATES = {
    c.Abs: "MAP(fabs, {0})",
    c.Exp: "exp_of({0})",
    c.Ln: "ln_of({0})",
    c.Tanh: "tanh_of({0})",
    c.Atan2: "MAP2(atan2, {0}, {1})",
    c.Conditional: "CHOOSE({0}, {1}, {2})",
    c.MinValue: "CHOOSE({0} < {1}, {0}, {1})",
    c.MaxValue: "CHOOSE({0} > {1}, {0}, {1})",
    c.AndCondition: "(real)((mask){0} & (mask){1})",
    c.OrCondition: "(real)((mask){0} | (mask){1})",
    c.NotCondition: "(real)~(mask){0}",
}


class Unsupported(InputError):
    """The expression has an operator that is not translated here."""


class Statements:
    """Collects the C that evaluates an expression, with one variable for each distinct scalar.

    Numbers are folded here. What is constant in a cell goes to `for_each_cell`, and the rest to
    `for_each_point`.
    """

    def __init__(self, read: Reader) -> None:
        self.for_each_cell: list[str] = []
        self.for_each_point: list[str] = []
        self._read = read
        self._names: dict[str, str] = {}
        self._varying: set[Value] = set()
        self._values: dict[tuple, Value] = {}

    @deep_recursion()
    def output(self, expression: Expr, components: list[tuple[int, ...]]) -> None:
        """Assign these components to `out`, in order."""
        self._expression = expand_derivatives(expression)
        for index, component in enumerate(components):
            value = self._value(self._expression, component, {})
            self.for_each_point.append(f"out[{index}] = {_text(value)};")

    def _value(self, node: Expr, component: tuple[int, ...], bound: dict[int, int]) -> Value:
        """One component of a node. `bound` has each free index's value, by its UFL count."""
        free = () if isinstance(node, c.Condition) else node.ufl_free_indices
        key = id(node), component, *[bound[index] for index in free]
        if key not in self._values:
            self._values[key] = self._work_out(node, component, bound)
        return self._values[key]

    def _work_out(self, node: Expr, component: tuple[int, ...], bound: dict[int, int]) -> Value:
        operands = node.ufl_operands
        if isinstance(node, c.Indexed):
            indices = (
                int(index) if isinstance(index, c.FixedIndex) else bound[index.count()]
                for index in operands[1]
            )
            return self._value(operands[0], tuple(indices), bound)
        if isinstance(node, c.ComponentTensor):
            counts = (index.count() for index in operands[1])
            return self._value(operands[0], (), bound | dict(zip(counts, component, strict=True)))
        if isinstance(node, c.ListTensor):
            return self._value(operands[component[0]], component[1:], bound)
        if isinstance(node, c.IndexSum):
            total: Value = 0.0
            for position in range(node.dimension()):
                term = self._value(operands[0], component, bound | {node.index().count(): position})
                total = self._sum(total, term)
            return total
        if isinstance(node, c.Variable | c.Conj | c.Real):
            return self._value(operands[0], component, bound)
        if isinstance(node, c.Zero):
            return 0.0
        if isinstance(node, c.Identity):
            return float(component[0] == component[1])
        if isinstance(node, c.PermutationSymbol):
            pairs = itertools.combinations(component, 2)
            return float(math.prod((b > a) - (b < a) for a, b in pairs))
        if isinstance(node, c.RealValue):
            return float(node)
        if isinstance(node, c.Terminal | c.Grad):
            return self._name(*self._read(node, component))
        values = [
            self._value(each, component if each.ufl_shape else (), bound) for each in operands
        ]
        return self._operation(node, values)

    def _operation(self, node: Expr, values: list[Value]) -> Value:
        if isinstance(node, c.Sum):
            return self._sum(*values)
        if isinstance(node, c.Product):
            return self._product(*values)
        if isinstance(node, c.Division):
            return self._product(values[0], self._power(values[1], -1.0))
        if isinstance(node, c.Power):
            return self._power(*values)
        if type(node) in _TEMPLATES:
            return self._statement(_TEMPLATES[type(node)], *values)
        if isinstance(node, c.BinaryCondition):
            return self._statement(f"(real)({{0}} {node._name} {{1}})", *values)
        if isinstance(node, c.MathFunction):
            return self._statement(f"MAP({node._name}, {{0}})", *values)
        raise Unsupported(
            f"material: its energy uses {type(node).__name__}, which is not supported"
        )

    def _sum(self, first: Value, second: Value) -> Value:
        if isinstance(first, float) and isinstance(second, float):
            return first + second
        if 0 in (first, second):
            return first or second
        return self._statement("{0} + {1}", *sorted((first, second), key=str))

    def _product(self, first: Value, second: Value) -> Value:
        if isinstance(first, float) and isinstance(second, float):
            return first * second
        if 0 in (first, second):
            return 0.0
        if 1 in (first, second):
            return second if first == 1 else first
        return self._statement("{0} * {1}", *sorted((first, second), key=str))

    def _power(self, base: Value, exponent: Value) -> Value:
        if isinstance(base, float) and isinstance(exponent, float) and base > 0:
            return math.pow(base, exponent)
        if isinstance(exponent, str) or exponent not in range(-8, 9):
            return self._statement("pow_of({0}, {1})", base, exponent)
        factor = self._statement("1 / {0}", base) if exponent < 0 else base
        result: Value = 1.0
        for _ in range(abs(int(exponent))):
            result = self._product(result, factor)
        return result

    def _statement(self, template: str, *values: Value) -> str:
        return self._name(
            template.format(*map(_text, values)), not self._varying.isdisjoint(values)
        )

    def _name(self, code: str, varies: bool) -> str:
        if code not in self._names:
            name = self._names[code] = f"t{len(self._names)}"
            (self.for_each_point if varies else self.for_each_cell).append(f"real {name} = {code};")
            if varies:
                self._varying.add(name)
        return self._names[code]


def _text(value: Value) -> str:
    if isinstance(value, str):
        return value
    return f"ALL({value!r})".replace("inf", "INFINITY").replace("nan", "NAN")
