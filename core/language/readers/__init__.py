"""Interpret syntax trees and definitions as formulas, linear forms and boundary regions."""
