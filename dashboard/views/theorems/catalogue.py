"""Registry of views, keyed as in links and lessons: the stability map, then the theorems in the order of the proof."""

from dashboard.views.theorems import constant, convergence, equivalence, inverse, lemmas, region, weights
from dashboard.views.theorems.view import TheoremView

VIEWS: dict[str, TheoremView] = {
    "map": region.VIEW,
    "constant": constant.VIEW,
    "equivalence": equivalence.VIEW,
    "weights": weights.VIEW,
    "theorem1": convergence.VIEW,
    "lemmas": lemmas.VIEW,
    "inverse": inverse.VIEW,
}
