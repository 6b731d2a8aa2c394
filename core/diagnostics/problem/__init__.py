"""Checks that depend only on the problem: reference values, check points, compatibility and resonance."""
