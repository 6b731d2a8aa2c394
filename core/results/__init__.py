"""Derived results of a solution, such as `flux(right)`, each with its error; and export of the field.

The entry point is `evaluation`. It measures each *quantity* (a point value, a flux, an integral or an extremum) on the
solution and on the exact or reference solution, and the difference gives the error. `parsing` turns a result's text
into a formula of such quantities, `summary` holds the results that every problem has, and `export` writes the field.

The summary is requested after every solve, so whatever depends only on the problem or its integration mesh is cached.

To add a kind of result, such as `rms(u)`, add its name to `_MEASURES` in `parsing`, and a branch to `_measure_quantity`
in `evaluation`. Its error is then estimated as for an integral. If it depends on extrema or point values, handle it
also in `_measure_on_reference`, and in `_find_divergence_signs` of `singularities`. Otherwise an infinite value may get
a finite error.
"""

lazy from core.results.export import export_field, get_field_format
lazy from core.results.parsing import check_results, parse_result
lazy from core.results.result import Result
lazy from core.results.summary import FluxBalance, summarize_results
