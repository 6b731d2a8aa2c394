"""The paper's algorithm: discretise, assemble, factorise, back-substitute.

`core/discretization/system.py` has the formula and the notation. `core/refinement.py` repeats this solve adaptively.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from core._util import threads
from core.diagnostics.problem.balance import check_compatibility
from core.discretization.collocation import Collocation
from core.discretization.factoring import assemble_system, factorize, factorize_batch
from core.discretization.forms import build_weighted_system
from core.discretization.solved import SolvedSystem
from core.discretization.system import WeightedSystem
from core.experiment import Experiment
from core.kernels.radial import Kernel
from core.solution import Solution


@threads.allocate_threads()
def solve_least_squares(
    experiment: Experiment, collocation: Collocation | None = None, *, symmetry: bool = True
) -> Solution:
    """Minimise ‖W^½ S (A α − b)‖ on `collocation`, which by default is the uniform one of `experiment`."""
    # 1. Discretise: place the centres X and the points Y and Z, and choose the weights W and the scales S.
    collocation = collocation or experiment.discretize()
    system = build_weighted_system(collocation, check_compatibility(collocation.pde))

    # 2. Assemble A = [LΦ(Y, X); Φ(Z, X)], in one block for each symmetry class.
    assembled = assemble_system(system, symmetry)

    # 3. Factorise W^½ S A = QR.
    factored = factorize(assembled)

    # 4. Back-substitute: R α = Qᵀ W^½ S b.
    unknowns = factored.back_substitute()
    return Solution(experiment, SolvedSystem(system, unknowns, factored))


def solve_least_squares_batch(
    experiments: Mapping[int, Experiment], *, symmetry: bool = True
) -> Iterator[tuple[int, Solution]]:
    """Yield each key of `experiments` with its uniform solution. Those with the same A share steps 2 and 3."""
    systems_by_matrix: dict[tuple[bytes, Kernel], dict[int, WeightedSystem]] = defaultdict(dict)
    for key, experiment in experiments.items():
        collocation = experiment.discretize()
        system = build_weighted_system(collocation, check_compatibility(collocation.pde))
        systems_by_matrix[system.fingerprint, system.kernel][key] = system
    for matrix_key in list(systems_by_matrix):
        for key, factored in factorize_batch(systems_by_matrix.pop(matrix_key), symmetry):
            yield key, Solution(experiments[key], SolvedSystem(factored.system, factored.back_substitute(), factored))
            del factored  # free the factorisation before the next is computed
