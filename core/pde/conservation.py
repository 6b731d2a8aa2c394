"""An equation as a conservation law, div q = production, with the flux density q = −A∇u.

For L u = a : D²u + b·∇u + c u = f, let s be the sign that makes A = s a positive. As a : D²u = div(a∇u) − (div a)·∇u,

    div q = (s b − div A)·∇u + s c u − s f.

Any first-order term that the divergence does not account for is thus a drift, and counts towards the production. This
holds whether or not the equation is written in divergence form.

With the volume element J of `Pde.measure`, div q = Σ ∂ᵢ(J qᵢ) / J. The equation may then have been multiplied through
by powers of r and sin θ, as (r u_r)_r + r u_zz is. That factor is no part of the conductivity, and is divided out.
"""

from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr

from core._util.arrays import Array
from core.language.expressions.formula import Formula, differentiate, is_zero, sum_products
from core.language.expressions.functions import ZERO
from core.language.expressions.linear import DerivativeTerm
from core.language.expressions.names import ANGLE_NAMES
from core.language.parser.source import Source
from core.language.readers.reader import TreeReader
from core.pde.equation import Pde
from core.pde.fields import Field, get_interior_points


class ConservationLaw:
    """The terms of the law. Methods take points (N, d) along the domain's axes."""

    def __init__(self, pde: Pde) -> None:
        self.pde, self._axes = pde, range(len(pde.axes))
        sign = int(np.sign(np.trace(pde.operator(get_interior_points(pde.domain)).second, axis1=1, axis2=2).sum()))
        factor = sign / pde.measure.equation_factor
        tensor = [
            [factor * (self._get_symmetric_entry(i, j) + self._compute_skew_entry(i, j)) for j in self._axes]
            for i in self._axes
        ]
        drift = [factor * self._get_coefficient(j) - self._compute_divergence(tensor, j) for j in self._axes]
        self._tensor = [[self._make_field(entry) for entry in row] for row in tensor]
        self._drift = {j: self._make_field(entry) for j, entry in enumerate(drift) if not is_zero(entry)}
        self._reaction, self._factor = self._make_field(factor * self._get_coefficient()), Formula(factor, pde.axes)

    @property
    def has_drift(self) -> bool:
        return bool(self._drift)

    @property
    def has_reaction(self) -> bool:
        return not self._reaction.is_zero

    def evaluate_tensor(self, points: Array) -> Array:
        """Return A: (N, d, d)."""
        return np.stack([np.column_stack([entry(points) for entry in row]) for row in self._tensor], axis=1)

    def evaluate_conductivity(self, points: Array) -> Array:
        """Return A per unit length along every axis, rather than per radian along an angle: (N, d, d)."""
        lengths = self.pde.measure.compute_lengths(points)
        return self.evaluate_tensor(points) * lengths[:, :, None] * lengths[:, None]

    def compute_flux_density(self, points: Array, gradients: Array) -> Array:
        """Return −A∇u from `gradients` (N, d). Along an angle, both are per radian, not per unit length."""
        return -np.einsum("nij,nj->ni", self.evaluate_tensor(points), gradients)

    def evaluate_source(self, points: Array) -> Array:
        """Return the part of the production that does not depend on u: (N,)."""
        return -self._factor(points) * self.pde.source(points)

    def compute_reaction_and_drift(self, points: Array, values: Array, gradients: Array | None) -> Array:
        """Return the part of the production that depends on u. `gradients` is required only if `has_drift`."""
        production = self._reaction(points) * values
        for axis, velocity in self._drift.items():
            assert gradients is not None
            production += velocity(points) * gradients[:, axis]
        return production

    def _get_coefficient(self, *axes: int) -> Expr:
        return self.pde.operator.form[DerivativeTerm("u", tuple(self.pde.axes[axis] for axis in sorted(axes)))]

    def _get_symmetric_entry(self, i: int, j: int) -> Expr:
        return self._get_coefficient(i, j) / (1 if i == j else 2)

    def _compute_skew_entry(self, i: int, j: int) -> Expr:
        """Return an entry of the skew-symmetric part of A in div(A grad u), which the operator discards."""
        tensor = None if i == j else _parse_user_tensor(self.pde)
        if tensor is None or is_zero(tensor[i][j] - tensor[j][i]):
            return ZERO
        return self._get_symmetric_entry(0, 0) / tensor[0][0] * (tensor[i][j] - tensor[j][i]) / 2

    def _compute_divergence(self, tensor: list[list[Expr]], column: int) -> Expr:
        total = sympy.Add(*(differentiate(tensor[i][column], self.pde.axes[i]) for i in self._axes))
        weight = self.pde.measure.weight
        log_gradient = [differentiate(weight, axis) / weight for axis in self.pde.axes]
        return total + sum_products(log_gradient, (tensor[i][column] for i in self._axes))

    def _make_field(self, expression: Expr) -> Field:
        return Field(expression, self.pde.axes, self.pde.domain, "a coefficient of the flux", allow_unbounded=True)


@lru_cache(maxsize=16)
def get_conservation_law(pde: Pde) -> ConservationLaw:
    return ConservationLaw(pde)


@lru_cache(maxsize=16)
def _parse_user_tensor(pde: Pde) -> list[list[Expr]] | None:
    """Return A if the equation has a single div(A grad u) and no angular coordinate, else None."""
    if not pde.user_flux_text or set(pde.scope.coordinates) & set(ANGLE_NAMES):
        return None
    scope = pde.scope.with_names(f=pde.f and pde.f.expression).with_unknown(pde.unknown)
    rows = []
    for i in range(len(pde.axes)):
        direction = ", ".join("1" if k == i else "0" for k in range(len(pde.axes)))
        row = TreeReader(Source("the flux", f"({direction})·({pde.user_flux_text}) = 0"), scope).read_equation("")
        rows.append([row[DerivativeTerm("u", (axis,))] for axis in pde.axes])
    return rows
