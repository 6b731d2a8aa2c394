"""Measurements of a solution: errors, residuals, amplification and the effect of noise."""
