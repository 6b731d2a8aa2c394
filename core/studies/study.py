"""The public `Study`: a grid of outcomes with rates, tables and file output."""

import os
from pathlib import Path

lazy import pandas

from core._util.outputs import write_output
from core.studies import rates, reports
from core.studies.grid import StudyGrid
from core.studies.pivot import format_pivot_table
from core.studies.spreadsheet import CSV_ENCODING

_MAX_REPR_ROW_COUNT = 40


class Study(StudyGrid):
    """`study["error_l2"]` is an array with an axis for each of `study.settings`, NaN where there is no value.

    A point with random weights, points or noise is solved for `seeds` seeds: its value is their median, and `spread`
    gives their range. `apply_limits` may reject an experiment by raising InputError, which fails that point.
    """

    def rate(self, diagnostic: str) -> float | None:
        """Return the exponent p of the fit C hᵖ to an error, in a study of n alone. None with under 3 usable points.

        The fit includes the same sizes as `convergence`: those in the asymptotic range of the L² error.
        """
        errors = self[diagnostic]
        if list(self.settings) != [self.find_setting("n")] or not self.quantities[diagnostic].is_error:
            return None
        return rates.fit_error_rate(self, errors, list(self.points))

    def rates(self) -> pandas.DataFrame:
        """Return a row for each curve against n and each error: its settings, `diagnostic`, `rate` and `constant`.

        They are p and C of the fit C hᵖ, as in `rate`, or NaN if there is no fit. There are no rows unless n varies.
        """
        return reports.build_rate_frame(self)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write a row for each solve, and so for each seed, to `path`. If `path` is None, return the text.

        Raises InputError if `path` cannot be written, or is a file that was read as an input.
        """
        if path is None:
            return reports.format_study_csv(self)
        write_output(Path(path), reports.format_study_csv(self).encode(CSV_ENCODING))
        return None

    def to_pandas(self) -> pandas.DataFrame:
        """Return a row for each point, with its settings, its diagnostics and its `remarks`, such as "Unstable".

        Where n varies, the rows also have `h`, and each error has a column of observed orders, as `error_l2_order`.
        """
        return reports.build_table(self).to_pandas()

    def to_latex(self) -> str:
        """Return a LaTeX `tabular` with a column for each curve of the figure. Seeds give their median.

        Where n varies it gives the rows, and each error has a column of observed orders and its fitted rate beneath.
        """
        arranged = self.arrange_curves(prefers_n=True)
        return format_pivot_table(arranged) if len(arranged.shape) > 1 else reports.format_single_curve_table(arranged)

    def to_text(self, max_row_count: int | None = None) -> str:
        """Return a heading, a line for each of the first `max_row_count` points, and any fitted rates."""
        return reports.format_study_text(self, max_row_count)

    def _repr_html_(self) -> str:
        caption = " ".join(reports.format_heading(self))
        return reports.build_table_by_curve(self).to_html(caption, " ".join(reports.describe_rates(self)))

    def __repr__(self) -> str:
        return self.to_text(_MAX_REPR_ROW_COUNT)
