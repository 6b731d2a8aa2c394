"""The radial kernels, their tables, and the compiled loops that evaluate them."""

lazy from core.kernels.cardinal import compute_cardinal_coefficients
