"""Fills the report's template."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from sbcflow import __version__
from sbcflow._cache.atomic import strict_json, write_text
from sbcflow._errors import InputError
from sbcflow._results import formats
from sbcflow._results.report.figures import describe
from sbcflow._results.report.plot_data import PlotData
from sbcflow._results.report.story import Story, story_of
from sbcflow._results.result_types import Run, Summary
from sbcflow._results.verdicts import comparison
from sbcflow._results.verdicts.expectations import AGREES, is_unfitted, lead, standing
from sbcflow._results.verdicts.remarks import data_sets
from sbcflow._results.verdicts.titles import VERDICT_ORDER
from sbcflow._specs import ReportSpec

_DIAGNOSTICS = {
    "seconds": ("Seconds", "The wall time of one fit, with any longer reruns."),
    "thin": ("Thinning", "The draws that were made for each one that was ranked."),
    "ess": (
        "ESS",
        "The least effective sample size of any quantity. It should be at least the number of "
        "ranked draws.",
    ),
    "rhat": ("R-hat", "The largest of any quantity. Above 1.1, the chains have not mixed."),
    "divergences": ("Divergences", "Transitions in which NUTS could not follow the posterior."),
    "treedepth": ("Tree depth", "The deepest tree of NUTS. Each level doubles the work."),
    "ebfmi": ("E-BFMI", "Below 0.3, NUTS moves too slowly between the tails and the centre."),
}


@dataclass(frozen=True)
class Shown:
    name: str
    summary: Summary
    run: Run
    story: Story

    @classmethod
    def read(cls, folder: Path) -> "Shown":
        summary, run = formats.read_summary(folder), formats.read_run(folder)
        return cls(folder.name, summary, run, story_of(summary, run, folder))


def write_report(target: Path, folder: Path, spec: ReportSpec) -> None:
    """`folder` holds the results."""
    by_name = {name: Shown.read(folder / name) for name in spec.experiments}
    earlier = {}
    for name in spec.earlier or ():
        with suppress(InputError):
            earlier[name] = Shown.read(folder / name)
    latest = sorted(by_name.values(), key=_news)
    everything = [*latest, *earlier.values()]
    summaries = [each.summary for each in by_name.values()]
    compared = [[by_name[name].summary for name in each.experiments] for each in spec.comparisons]
    compared = [group for group in compared if comparison.quantities(group)]
    first = lead(summaries, spec.reproduces, spec.figures)
    page = templates().get_template("page.html")
    text = page.render(
        headline=first.headline if first and latest[1:] else _headline(latest),
        lead=first,
        latest=latest,
        earlier=list(earlier.values()),
        unreadable=[name for name in spec.earlier or () if name not in earlier],
        comparisons=compared,
        figures=[describe(folder, caption, spec) for caption in spec.figures],
        citation=spec.citation,
        data=strict_json(_script_data(everything, compared, spec)),
        diagnostics=_DIAGNOSTICS,
        version=__version__,
    )
    write_text(target, text)


def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {
        "count": "{:,}".format,
        "percent": "{:.0%}".format,
        "pretty": _pretty,
        "prose": _prose,
    }
    environment.globals |= {
        "standing": standing,
        "data_sets": data_sets,
        "is_unfitted": is_unfitted,
        "comparison": comparison,
    }
    return environment


def _news(shown: Shown) -> tuple[int, ...]:
    """A failure that is expected is no news."""
    return standing(shown.summary) == AGREES, VERDICT_ORDER.index(shown.summary["verdict"])


def _headline(latest: Sequence[Shown]) -> str:
    if len(latest) == 1:
        return f"{latest[0].name}: {latest[0].story.headline}"
    verdicts = [each.summary["verdict"] for each in latest]
    failing, unsure = verdicts.count("fail"), verdicts.count("inconclusive")
    text = f"{failing} of {len(latest)} experiments fail{'s' * (failing == 1)} calibration"
    if unsure:
        text += f", and {unsure} {'is' if unsure == 1 else 'are'} inconclusive"
    return text


def _script_data(
    everything: Sequence[Shown], compared: Sequence[Sequence[Summary]], spec: ReportSpec
) -> dict[str, Any]:
    plots = PlotData([each.summary for each in everything], spec.plots)
    experiments = [(each.name, plots.of(each.summary, each.story.replay)) for each in everything]
    comparisons = [
        {
            "experiments": [summary["experiment"] for summary in group],
            "quantities": comparison.quantities(group),
        }
        for group in compared
    ]
    return {
        "experiments": experiments,
        "comparisons": comparisons,
        "bands": plots.bands,
        "texts": list(plots.texts),
        "coverage": f"{100 * spec.plots.coverage:g}%",
    }


def _prose(text: str) -> Markup:
    """With what stands between backticks set as code."""
    return Markup(re.sub(r"`([^`\n]+)`", r"<code>\1</code>", str(escape(text))))


def _pretty(value: Any) -> str:
    text = json.dumps(value, indent=1, ensure_ascii=False)
    return text if len(text) < 20_000 else text[:20_000] + "\n(the rest is in run.json)"
