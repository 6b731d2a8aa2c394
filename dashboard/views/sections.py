"""Collapsible sections whose contents are built lazily."""

from collections.abc import Callable, Mapping
from typing import Any

import panel as pn
import panel_material_ui as pmui


class Sections(pn.viewable.Viewer):
    def __init__(self, contents: Mapping[str, Callable[[], Any]]) -> None:
        super().__init__()
        self._titles = list(contents)
        self._builders = list(contents.values())
        self._bodies = [pn.Column(sizing_mode="stretch_width") for _ in contents]
        self.accordion = pmui.Accordion(
            *zip(contents, self._bodies, strict=True),
            sizing_mode="stretch_width",
            margin=(8, 0),
            elevation=0,
            disable_gutters=True,
            title_variant="body1",
            sx={"& .MuiAccordionDetails-root": {"padding": 0}},
        )
        self.accordion.param.watch(self._build_open_sections, "active")

    def __panel__(self) -> pmui.Accordion:
        return self.accordion

    def is_open(self, title: str) -> bool:
        return self._titles.index(title) in self.accordion.active

    def open(self, title: str) -> None:
        if not self.is_open(title):
            self.accordion.active = [*self.accordion.active, self._titles.index(title)]

    def _build_open_sections(self, event: Any) -> None:
        for index in event.new:
            if not self._bodies[index].objects:
                self._bodies[index].append(self._builders[index]())
