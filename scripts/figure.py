"""Draws one figure of the config, for print and for the screen."""

from string import ascii_lowercase

from sbcflow._cache.atomic import replacing
from sbcflow._cache.fixed import read_fixed
from sbcflow._cache.records import read_records
from sbcflow._cache.values import numeric
from sbcflow._engines.registry import PLOTTED_INPUTS
from sbcflow._pipeline.job import Job, hide_pandas
from sbcflow._pipeline.script import run_script
from sbcflow._resources import lookup
from sbcflow._results.plots.style import label_panel, panel_grid
from sbcflow._results.verdicts.panels import draw_panel
from sbcflow._specs import FigureSpec


def main(job: Job[FigureSpec]) -> None:
    hide_pandas()
    panels, settings = job.spec.panels, job.spec.plots
    simulated = zip(job.inputs.get("data", ()), job.inputs.get("data_sets", ()), strict=True)
    with panel_grid(len(panels), job.spec.columns, job.spec.rows) as (figure, grid):
        for index, (panel, axes) in enumerate(zip(panels, grid, strict=True)):
            letter = f"({ascii_lowercase[index]}) " if len(panels) > 1 else ""
            given = PLOTTED_INPUTS.get(panel.plot)
            usual = given.plots[panel.plot].title if given else " and ".join(panel.quantities)
            title = letter + (usual if panel.title is None else panel.title)
            if given:
                data, data_sets = next(simulated)
                fixed, first = read_fixed(data), next(read_records(data_sets))["values"]
                lookup(given.plots[panel.plot].draw)(axes, fixed, numeric(first, first))
                label_panel(axes, title, fixed[given.label])
            else:
                folder = job.inputs["summaries"][index].parent
                draw_panel(axes, folder, panel, title, settings)
        for suffix, target in job.outputs.items():
            with replacing(target) as path:
                # Without a date, the same results give the same file.
                metadata = {"Creator": "sbcflow"} | (
                    {"CreationDate": None} if suffix == "pdf" else {}
                )
                figure.savefig(path, format=suffix, dpi=settings.dpi, metadata=metadata)


if __name__ == "__main__":
    run_script(main)
