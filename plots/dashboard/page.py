"""The page that Solara serves."""

from __future__ import annotations

import base64
from importlib import import_module
from typing import Any

from mesa.visualization import SolaraViz

from crowdbid.plots.dashboard.live import CONTROLS, LiveModel
from crowdbid.plots.house import png

# Solara declares types, but hides them from a strict checker.
solara: Any = import_module("solara")

# SolaraViz gives each component half the width, as a tile of fixed height under a row of tabs.
_CSS = """
.v-tabs, .vue-resizable-handle { display: none !important; }
.vue-grid-layout, .vue-grid-item {
    position: static !important; width: 100% !important; height: auto !important;
    transform: none !important;
}
.crowdbid-figures { display: grid; grid-template-columns: 1fr 1fr; gap: 24px; max-width: 960px; }
.crowdbid-figures img { width: 100%; }
"""


def _view(model: LiveModel) -> Any:
    with model.lock:
        status, figures = model.status(), model.figures()
    images = []
    for name, figure in figures.items():
        source = f"data:image/png;base64,{base64.b64encode(png(figure, 200)).decode()}"
        attributes = {"id": name, "src": source, "alt": figure.get_suptitle()}
        images.append(solara.HTML("img", attributes=attributes))
    return solara.Column(
        children=[
            solara.Text(status, classes=["title", "crowdbid-status"]),
            solara.Text("After changing a parameter, press Reset."),
            solara.Div(images, classes=["crowdbid-figures"]),
        ]
    )


@solara.component  # type: ignore[untyped-decorator]
def Page() -> None:
    """A model of its own for each browser tab."""
    defaults = {name: control["value"] for name, control in CONTROLS.items()}
    model = solara.use_memo(lambda: LiveModel(**defaults), [])
    solara.Style(_CSS)
    SolaraViz(model, components=[_view], model_params=CONTROLS, name="crowdbid")
