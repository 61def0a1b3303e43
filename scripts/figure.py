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
from sbcflow._results import formats
from sbcflow._results.ownership import MARK
from sbcflow._results.plots.pictures import panel_metadata
from sbcflow._results.plots.style import label_panel, panel_grid
from sbcflow._results.verdicts.panels import draw_panel
from sbcflow._specs import FigureSpec

_MARK = {"Creator": MARK}


def main(job: Job[FigureSpec]) -> None:
    hide_pandas()
    panels, settings, dpi = job.spec.panels, job.spec.plots, job.spec.plots.dpi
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
                draw_panel(axes, folder, formats.read_summary(folder), panel, title, settings)
        with replacing(job.outputs["pdf"]) as path:
            # Without a date, the same results give the same file.
            figure.savefig(path, format="pdf", dpi=dpi, metadata=_MARK | {"CreationDate": None})
        with replacing(job.outputs["png"]) as path:
            places = panel_metadata(figure, grid, job.spec.rows, dpi)
            figure.savefig(path, format="png", dpi=dpi, metadata=_MARK | places)


if __name__ == "__main__":
    run_script(main)
