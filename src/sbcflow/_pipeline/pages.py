"""The specifications of figures and reports, from a validated config."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from sbcflow._cache import layout
from sbcflow._digests import digest_if_present
from sbcflow._results.ownership import is_ours
from sbcflow._specs import Caption, Comparison, ExperimentSpec, FigureSpec, Panel, Plots, ReportSpec
from sbcflow._types import Settings


def figure_spec(settings: Settings, plots: Plots) -> FigureSpec:
    return FigureSpec(_panels(settings), tuple(settings.get("rows", ())), _columns(settings), plots)


def report_spec(
    config: Settings,
    experiments: Mapping[str, ExperimentSpec],
    target: str,
    earlier: Mapping[str, str | None],
) -> ReportSpec:
    shown = [each for each in experiments.values() if each.target == target]
    captions = (
        Caption(
            name,
            own.get("title", name),
            own["caption"],
            own.get("claim", ""),
            _columns(own),
            _panels(own),
        )
        for name, own in config["figures"].items()
        if own["target"] == target
    )
    return ReportSpec(
        tuple(each.name for each in shown),
        Plots(**config["plots"]),
        tuple(captions),
        _comparisons(shown),
        config.get("reproduces", ""),
        config.get("citation"),
        earlier if target == layout.DEFAULT_TARGET else None,
    )


def earlier_results(results: Path, own: Collection[str]) -> dict[str, str | None]:
    """As `ReportSpec.earlier`. The run at hand does not write these, so they hold throughout."""
    summaries = sorted(results.glob(f"[!.]*/{layout.DETAILS}"))
    return {
        path.parent.name: digest_if_present(path)
        for path in summaries
        if path.parent.name not in own and path.is_file() and is_ours(path)
    }


def _columns(figure: Settings) -> int:
    count = len(figure["panels"])
    if "rows" in figure:
        return count // len(figure["rows"])
    return 2 if count == 4 else min(count, 3)


def _panels(figure: Settings) -> tuple[Panel, ...]:
    def listed(value: str | Sequence[str]) -> tuple[str, ...]:
        return (value,) if isinstance(value, str) else tuple(value)

    return tuple(
        Panel(
            stated["experiment"],
            stated["plot"],
            listed(stated.get("quantity", ())),
            stated.get("title"),
            stated.get("bins"),
            listed(stated.get("shape", ())),
        )
        for stated in figure["panels"]
    )


def _comparisons(experiments: Sequence[ExperimentSpec]) -> tuple[Comparison, ...]:
    groups: dict[tuple[object, ...], list[str]] = defaultdict(list)
    for each in experiments:
        if not each.fits:
            continue
        fit = each.fit
        # Models that declare their data differently still fit the same data sets.
        simulation = replace(
            fit.simulation, data=replace(fit.data, declared="", codes_labels=False)
        )
        groups[simulation.key, fit.filter and fit.filter.key].append(each.name)
    return tuple(Comparison(tuple(names)) for names in groups.values() if len(names) > 1)
