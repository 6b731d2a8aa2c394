"""What the page displays of the experiment: the tab, the drawer, the field, the zoom and so on."""

import param

from core.experiment import Experiment
from dashboard.figures.maps import FIELDS, get_default_field
from dashboard.figures.raster import FULL_WINDOW, Slice
from dashboard.session.history import is_identical

TABS = ("Explore", "Solution", "Mechanism", "Stability", "Studies", "Paper")
DRAWERS = ("Lessons", "Edit", "Share")


class ViewState(param.Parameterized):
    """Views set these parameters directly. Links store them by name, so the names must not change."""

    tab = param.String("Explore", doc="The visible tab. Others should not compute.")
    drawer = param.String("", doc="The panel that is open beside the plots, if any.")
    hidden = param.Parameter(frozenset(), doc="The names of the settings, and 'problem', whose controls are hidden.")
    stability_view = param.String("map", doc="The name of the view that the Stability tab shows.")
    stability_details = param.Boolean(False, doc="Whether it also shows the statement and all its measurements.")
    mechanism_view = param.Selector(objects=["modes", "matrix"], doc="What the Mechanism tab shows.")
    mode = param.Integer(0, bounds=(0, None), doc="The singular value whose mode it shows; 0 for the smallest.")
    center = param.NumericTuple((0.5,) * 3, doc="A point near the selected center, as fractions of the bounding box.")
    line = param.NumericTuple((0.0, 0.5, 1.0, 0.5), doc="The profile's endpoints, as fractions of the map's sides.")
    study = param.Dict({}, doc="The texts of the Studies tab's form, by field; empty for its first study.")
    pinned = param.Parameter(doc="The Experiment to compare with, or None.")
    step = param.Integer(None, allow_None=True, doc="The displayed step: None for the last, < 0 for earlier rounds.")
    projector = param.Boolean(False, doc="Whether projector mode, with one large chart, is on.")
    picture = param.String("", doc="The key of the chart to show where there is room for only one.")
    chart_titles = param.Dict({}, doc="For each tab after the first, the titles of its current charts, by key.")
    first_map = param.Selector(
        objects=["pinned", "points"], doc="What stands beside the heatmap when there is no room for both."
    )
    field = param.Selector(objects=list(FIELDS), doc="What the second plot shows.")
    convergence_view = param.Selector(objects=["weights", "methods"], doc="What the convergence plot compares.")
    show_weights = param.Boolean(False, doc="Whether the points are sized by their weights.")
    show_numbers = param.Boolean(False)
    slice_axis = param.Integer(2, bounds=(0, 2), doc="In 3-D, the axis that the slice is across.")
    slice_position = param.Magnitude(0.5, doc="In 3-D, how far along that axis the slice lies.")
    zoom = param.Parameter(FULL_WINDOW, doc="The Window of the domain that the maps and the profile show.")
    clicked_point = param.Parameter(doc="The d coordinates of the last click in the plot of the points.")

    @property
    def slice(self) -> Slice:
        return Slice(self.slice_axis, self.slice_position, self.zoom)

    def reset_for_experiment(self, old: Experiment, new: Experiment) -> None:
        """Reset the parameters that applied only to `old`."""
        if get_default_field(new) != get_default_field(old):
            self.field = get_default_field(new)
        if new.problem.domain != old.problem.domain:
            self.zoom = FULL_WINDOW
        if new != old or is_identical(new, old):  # a new title or result alone keeps the step
            self.step = None
