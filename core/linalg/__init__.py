"""Dense least squares: QR factorisation, in blocks where the system has a symmetry."""

lazy from core.linalg.factorization import MACHINE_EPSILON
