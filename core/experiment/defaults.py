"""The default settings for a problem."""

from core.experiment.method import MAX_N, Method
from core.geometry import Domain, estimate_lattice_count

_ENRICHED_N = {1: 61, 2: 21, 3: 9}
"""The default n in every space but the paper's, by dimension: for an interval, a square and a cube."""
_MAX_CENTER_COUNTS = {1: 100, 2: 1500, 3: 2300}
"""The limit for a default, by dimension. Without symmetry a solve takes about a second in 2-D, and a few in 3-D."""


def make_default_method(domain: Domain, space: str) -> Method:
    """Return the defaults for the trial `space`. They are part of the file format's versions, and never change."""
    if space == "plain":
        return Method(n=9) if domain.dimension == 3 else Method()
    return Method(space=space, n=compute_enriched_n(domain))


def compute_enriched_n(domain: Domain) -> int:
    """Return the n that puts about as many centres into `domain` as a square or a cube gets.

    On a rectangle that is 21 √(aspect ratio).
    """
    d = domain.dimension
    n = min(round(_ENRICHED_N[d] * domain.longest_side / domain.measure ** (1 / d)), MAX_N)
    while n > _ENRICHED_N[d] and estimate_lattice_count(domain, n, Method.outer_layers) > _MAX_CENTER_COUNTS[d]:
        n -= 1
    return n
