"""Draws one figure of the config."""

from string import ascii_lowercase

from sbcflow._analysis.panels import draw_panel
from sbcflow._errors import InputError
from sbcflow._plots.style import label_panel, panel_grid
from sbcflow._plots.survey import survey_map
from sbcflow._steps.job import Job
from sbcflow._store.atomic import replacing
from sbcflow._store.records import read_record


def draw_figure(job: Job) -> None:
    panels, settings = job.settings["panels"], job.settings["plots"]
    maps = zip(job.inputs.get("data", ()), job.inputs.get("simulations", ()), strict=True)
    with panel_grid(len(panels)) as (figure, grid):
        for index, (panel, axes) in enumerate(zip(panels, grid, strict=True)):
            quantity = panel.get("quantity", "The design and one simulated field")
            names = [quantity] if isinstance(quantity, str) else quantity
            letter = f"({ascii_lowercase[index]}) " if len(panels) > 1 else ""
            title = letter + panel.get("title", " and ".join(names))
            if panel["plot"] == "map":
                design, simulation = map(read_record, next(maps))
                if "field" not in simulation["values"]:
                    raise InputError("A map shows `field`. Return it from the simulator.")
                survey_map(axes, design, simulation["values"]["field"])
                label_panel(axes, title, design["design_label"])
            else:
                folder = job.inputs["summaries"][index].parent
                draw_panel(axes, folder, panel["plot"], names, title, settings)
        for suffix, target in job.outputs.items():
            with replacing(target) as path:
                # Without a date, the same results give the same file.
                metadata = {"CreationDate": None} if suffix == "pdf" else {}
                figure.savefig(path, format=suffix, dpi=settings["dpi"], metadata=metadata)
