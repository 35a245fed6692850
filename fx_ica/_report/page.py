"""The page: each run's tables and pictures, put into page.html."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2

from fx_ica._report.evidence import Evidence
from fx_ica._report.figures import CaseFigures, Figure, case_figures, component_names, key_figures
from fx_ica._report.scene import plotly, scene
from fx_ica._report.setup import setup_picture, setup_table
from fx_ica._report.surface import analysed_surface, exported_surface
from fx_ica._report.verdict import TOLERANCES, DemandRow, Verdict, demand_rows, notes, verdict


@dataclass(frozen=True, kw_only=True)
class Column:
    """All that the page shows of one run. `pictures` are PNG files in Base64, by name."""

    verdict: Verdict
    figures: dict[str, Figure]
    demands: dict[tuple[str, int], DemandRow]
    notes: list[str]
    cases: list[CaseFigures]
    components: list[str]
    mirror_images: int
    setup: dict[str, list[str]]
    pictures: dict[str, str]
    scene: dict[str, Any] | None


def column(found: Evidence) -> Column:
    layout = found.run.layout
    surface = analysed_surface(found.part) if found.part else exported_surface(found.run)
    pictures = found.pictures | {"setup.png": setup_picture(layout, found.run.settings)}
    return Column(
        verdict=verdict(found),
        figures=key_figures(found, surface.volume if surface else None),
        demands=demand_rows(found),
        notes=list(notes(found)),
        cases=list(case_figures(found)),
        components=component_names(layout.dim),
        mirror_images=2 ** len(layout.conditions.symmetry),
        setup=setup_table(found),
        pictures={name: base64.b64encode(png).decode() for name, png in pictures.items()},
        scene=scene(found, surface) if surface else None,
    )


def page(runs: Mapping[str, Column]) -> str:
    """`runs` are by their names. Every value is escaped, so that a user's words stay text."""
    folder = files(__package__)
    template, style, viewer = (
        (folder / name).read_text("utf-8") for name in ("page.html", "page.css", "viewer.js")
    )
    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    library, licence = plotly()
    return templates.from_string(template).render(
        runs=runs,
        labels=dict.fromkeys(label for run in runs.values() for label in run.figures),
        demands=dict.fromkeys(key for run in runs.values() for key in run.demands),
        tolerances=TOLERANCES,
        style=style,
        viewer=viewer,
        library=library,
        licence=licence,
        version=version("fx-ica"),
        today=date.today().isoformat(),
    )
