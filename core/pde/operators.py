"""The differential operator of the equation or of a boundary condition."""

import numpy as np
from sympy import Expr

from core._util.arrays import Array
from core.geometry import Domain
from core.language.expressions.formula import Formula, sum_products
from core.language.expressions.linear import FREE_TERM, DerivativeTerm, LinearForm
from core.language.expressions.scope import AXES
from core.pde.fields import Field
from core.pde.functionals import Functionals


class Operator:
    """The terms in u of a linear form, as a differential operator that can be evaluated at points.

    `coefficients` has a field for each derivative that occurs. The key (0, 1) is u_xy, and () is u itself.
    """

    def __init__(self, form: LinearForm, variables: tuple[str, ...], domain: Domain, name: str) -> None:
        self.form, self.variables, self.domain = form.expand_fluxes(), variables, domain
        self.coefficients: dict[tuple[int, ...], Field] = {}
        for term, coefficient in self.form.terms.items():
            if term.name == "u":
                label = f"the coefficient of {'u_' if term.axes else 'u'}{''.join(term.axes)} in {name}"
                self.coefficients[tuple(map(AXES.index, term.axes))] = Field(coefficient, variables, domain, label)

    def __call__(self, points: Array, with_first_order: bool = True) -> Functionals:
        """Evaluate the operator at `points` (N, len(variables)). For a condition, `points` include the normals."""
        count, d = len(points), self.domain.dimension
        second, first, zeroth = np.zeros((count, d, d)), np.zeros((count, d)), np.zeros(count)
        for axes, coefficient in self.coefficients.items():
            if len(axes) == 1 and not with_first_order:
                continue
            values = coefficient(points)
            if len(axes) == 2:
                i, j = axes  # the coefficient of u_xy is shared between two entries of the symmetric matrix
                second[:, i, j] = second[:, j, i] = values if i == j else values / 2
            elif len(axes) == 1:
                first[:, axes[0]] = values
            else:
                zeroth[:] = values
        return Functionals(points[:, :d], second, first, zeroth)

    @property
    def has_zeroth_order_term(self) -> bool:
        return () in self.coefficients and not self.coefficients[()].is_zero

    @property
    def has_derived_data(self) -> bool:
        """Whether the form has an f or g that must be derived from the exact solution."""
        return any(term.name in ("f", "g") for term in self.form.terms)

    def get_second_order_entry(self, row: str, column: str) -> Expr:
        """Return the entry of the symmetric second-order coefficient matrix for the axis names `row` and `column`."""
        coefficient = self.form[DerivativeTerm("u", (min(row, column), max(row, column)))]
        return coefficient / (1 if row == column else 2)

    def apply_to(self, function: Formula, name: str) -> Field:
        """Apply the operator to `function`. `name` identifies the resulting field in messages."""
        coefficients = [field.expression for field in self.coefficients.values()]
        derivatives = [function.differentiate(*axes).expression for axes in self.coefficients]
        return Field(sum_products(coefficients, derivatives), self.variables, self.domain, name)

    def make_right_side(self, exact: Formula | None, name: str) -> Field:
        """Return the terms without u as a field, or the operator applied to `exact` if `has_derived_data`."""
        if exact is not None and self.has_derived_data:
            return self.apply_to(exact, f"{name}, derived from the exact solution,")
        return Field(-self.form[FREE_TERM], self.variables, self.domain, name)
