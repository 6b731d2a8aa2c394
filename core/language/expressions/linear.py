"""Expressions that are linear in u and its derivatives, with SymPy trees as coefficients."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy
from sympy import Expr

from core.language.expressions.formula import Formula, differentiate, is_zero
from core.language.expressions.functions import ZERO


class DerivativeTerm(NamedTuple):
    """The factor that a coefficient c multiplies: `name` differentiated along `axes`.

    Three names are special: "1" is the term without unknowns, and "flux" along (x,) denotes ∂ₓ(c ∂ₓu).
    "skew" along (x, y) multiplies u_yx − u_xy. That is 0, but where its coefficient jumps it carries a flux.
    """

    name: str
    axes: tuple[str, ...] = ()


FREE_TERM, U_TERM = DerivativeTerm("1"), DerivativeTerm("u")


@dataclass(frozen=True)
class LinearForm:
    """A sum of `terms`, each mapped to its coefficient. No coefficient is literally zero."""

    terms: Mapping[DerivativeTerm, Expr]

    @classmethod
    def from_terms(cls, pairs: Iterable[tuple[DerivativeTerm, Expr]]) -> LinearForm:
        parts = defaultdict(list)
        for term, coefficient in pairs:
            parts[term].append(coefficient)
        sums = {term: sympy.Add(*coefficients) for term, coefficients in parts.items()}
        return cls({term: total for term, total in sums.items() if not is_zero(total)})

    @classmethod
    def from_expression(cls, expression: Expr) -> LinearForm:
        return cls.from_terms([(FREE_TERM, expression)])

    @classmethod
    def sum(cls, parts: Iterable[LinearForm]) -> LinearForm:
        return cls.from_terms(pair for part in parts for pair in part.terms.items())

    def __getitem__(self, term: DerivativeTerm) -> Expr:
        return self.terms.get(term, ZERO)

    @property
    def has_no_unknowns(self) -> bool:
        return self.terms.keys() <= {FREE_TERM}

    @property
    def has_u(self) -> bool:
        return any(term.name in ("u", "flux") for term in self.terms)

    @property
    def order(self) -> int:
        return max((2 if term.name == "flux" else len(term.axes) for term in self.terms), default=0)

    def multiply(self, factor: Expr) -> LinearForm:
        form = self if factor.is_Number else self.expand_fluxes()
        return LinearForm.from_terms((term, factor * c) for term, c in form.terms.items())

    def differentiate(self, axis: str) -> LinearForm:
        """Differentiate along `axis`. `order` must be at most 1."""
        pairs = []
        for term, c in self.terms.items():
            if term == DerivativeTerm("u", (axis,)):
                pairs.append((DerivativeTerm("flux", (axis,)), c))
                continue
            axes = tuple(sorted((*term.axes, axis)))
            if term.name == "u" and term.axes and Formula(c, ()).jump_level_sets:
                pairs.append((DerivativeTerm("skew", axes), c if axis < term.axes[0] else -c))
            pairs.append((term, differentiate(c, axis)))
            if term != FREE_TERM:
                pairs.append((DerivativeTerm(term.name, axes), c))
        return LinearForm.from_terms(pairs)

    def expand_fluxes(self) -> LinearForm:
        """Rewrite each ∂ₓ(c ∂ₓu) as c uₓₓ + cₓ uₓ."""
        pairs = []
        for term, c in self.terms.items():
            if term.name == "flux":
                pairs.append((DerivativeTerm("u", 2 * term.axes), c))
                pairs.append((DerivativeTerm("u", term.axes), differentiate(c, term.axes[0])))
            else:
                pairs.append((term, c))
        return LinearForm.from_terms(pairs)

    def split_flux(self, axes: tuple[str, ...]) -> tuple[Expr | None, LinearForm]:
        """Return c and the other terms if the second-order part is div(c grad u), and otherwise None and all terms."""
        diagonal = {axis: DerivativeTerm("u", (axis, axis)) for axis in axes}
        conductivities = [self[DerivativeTerm("flux", (axis,))] + self[diagonal[axis]] for axis in axes]
        absorbed = [term for term in diagonal.values() if self[term].is_Number]
        other_terms = {term: c for term, c in self.terms.items() if term.name != "flux" and term not in absorbed}
        remainder = LinearForm(other_terms)
        if remainder.order < 2 and all(is_zero(c - conductivities[0]) for c in conductivities):
            return conductivities[0], remainder
        return None, self.expand_fluxes()
