"""Check the compatibility condition of a pure Neumann problem: the total source must balance the boundary flux.

The totals come from the reference, whose mesh resolves materials and narrow sources, and which computes the weight
function for an operator with drift. `reference/neumann.py` has the mathematics.
"""

from core._util.messages import Finding, InputError
from core.diagnostics.problem.reference_values import explain_missing_reference, get_neumann_balance
from core.discretization.system import NO_CORRECTION, SourceCorrection
lazy from core.pde.checks.conductivity import describe_missing_conductivity
lazy from core.pde.equation import Pde
lazy from core.pde.fields import get_boundary_sample
lazy from core.reference.neumann import NeumannBalance

_BALANCE_RTOL = 1e-3  # relative to `turnover`: the imbalance due to constants rounded to three or four digits
_TOTAL_DIGITS = 6  # significant digits of a printed total, relative to `turnover`


def check_compatibility(pde: Pde) -> SourceCorrection:
    """Return the correction that balances the source of a pure Neumann problem, if its data nearly balance.

    Raise InputError if they do not. An exact solution, which has been checked against the data, implies that they do.
    """
    if pde.anchor is None or pde.exact is not None:
        return NO_CORRECTION
    balance = get_neumann_balance(pde.problem)
    if balance is None:
        text = f"There is a solution only if the source and the flux balance. {explain_missing_reference(pde.problem)}"
        return SourceCorrection(0.0, (Finding("balance", "The balance was not checked", text, warning=False),))

    imbalance, tolerance = abs(balance.difference), _BALANCE_RTOL * balance.turnover
    if imbalance > tolerance + balance.error:
        raise InputError(
            f"This pure Neumann problem has no solution, as its data do not balance. {_describe_balance(balance, pde)} "
            "Make the two equal, or give a value on a part of the boundary."
        )
    if imbalance > balance.error:
        description = _describe_balance(balance, pde)
        text = f"{description} That is taken for rounding, and taken out of the source all over the domain."
        return SourceCorrection(balance.excess, (Finding("balance", "The data nearly balance", text, warning=False),))
    if balance.error > tolerance:
        bound = f"{100 * (imbalance + balance.error) / balance.turnover:.2g}%"
        text = f"There is a solution only if the source and the flux balance. That could be checked only to {bound}."
        return SourceCorrection(0.0, (Finding("balance", "The balance is uncertain", text, warning=False),))
    return NO_CORRECTION


def _describe_balance(balance: NeumannBalance, pde: Pde) -> str:
    """Return sentences that state the total source, the total flux and their difference."""

    def format_total(total: float) -> str:
        is_zero = abs(total) < 10**-_TOTAL_DIGITS * balance.turnover
        return "0" if is_zero else f"{total:.{_TOTAL_DIGITS}g}"

    imbalance = abs(balance.difference)
    if ambiguity := describe_missing_conductivity(pde, get_boundary_sample(pde.domain)):
        return f"The source and the flux differ by {100 * imbalance / balance.turnover:.3g}%. {ambiguity}."
    text = (
        f"The source's total is {format_total(balance.source)}, and the conditions give a total flux of "
        f"{format_total(balance.flux)} through the boundary. They differ by {imbalance:.3g}, which is "
        f"{100 * imbalance / balance.turnover:.3g}% of the mean of all that comes in and all that goes out."
    )
    if pde.axis:
        text += " The totals are those of the equation with the radius cleared from its denominators, without 2π."
    if balance.is_weighted:
        text += " For this operator, both are weighted by the null function of its adjoint, with the mean 1."
    return text
