"""The public face of an experiment's results."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from sbcflow._cache import layout
from sbcflow._cli.console.outcomes import details
from sbcflow._config.paths import at_home
from sbcflow._config.schema import defaults
from sbcflow._errors import InputError
from sbcflow._results import exports, formats
from sbcflow._results.as_arviz import data_tree
from sbcflow._results.ownership import is_ours
from sbcflow._results.result_types import SamplerCheck
from sbcflow._results.stored_fits import CacheGoneError, StoredFits
from sbcflow._results.verdicts.remarks import is_provisional, scoped_verdict
from sbcflow._specs import Plots

if TYPE_CHECKING:
    import pandas as pd
    import xarray
    from matplotlib.figure import Figure

_READ_LATER = (layout.RUN, layout.RANKS, layout.CHECKS, layout.FITS)


class Experiment:
    """The stored results of one experiment, as `check`, `run`, `analyze` and `load` return them.

    Args:
        folder: The experiment's folder, inside a results folder.

    Example:
        result = sbcflow.Experiment("results/model")
        print(result.verdict, result.summary[["quantity", "diagnosis"]])
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = at_home(folder).absolute()
        self._summary = formats.read_summary(self._folder)
        self._written = {name: self._when_written(name) for name in _READ_LATER}

    def __repr__(self) -> str:
        return f"<Experiment {self._folder.name!r}: {scoped_verdict(self._summary)}>"

    def _repr_html_(self) -> str | None:
        from sbcflow._results.report.card import card

        if self._is_replaced(layout.RANKS):
            return None
        return card(self._folder, self._summary, Plots(**defaults("plots")))

    @property
    def verdict(self) -> str:
        """`pass`, `fail`, `inconclusive`, or `untested` if no quantity could be ranked."""
        return str(self._summary["verdict"])

    @property
    def provisional(self) -> bool:
        """Whether the run was interrupted, so that the verdict is on the fits done by then."""
        return is_provisional(self._summary)

    @property
    def cause(self) -> str | None:
        """Of a failure, where a check points to one: `model` or `sampler`."""
        return self._summary.get("cause")

    @property
    def explanation(self) -> str:
        """What the checks of the model and of the sampler say of the verdict, if anything."""
        return str(self._summary.get("explanation", ""))

    @property
    def warnings(self) -> list[str]:
        """What is odd in the model, and what may limit the verdict, such as divergent fits."""
        findings = [each["text"] for each in self._summary.get("findings", ())]
        return findings + self._summary.get("notes", []) + self._summary["warnings"]

    @property
    def provenance(self) -> dict[str, Any]:
        """The settings, input hashes and versions in run.json."""
        self._require_own(layout.RUN)
        return dict(formats.read_run(self._folder))

    @property
    def summary(self) -> "pd.DataFrame":
        """A row per quantity and check."""
        import pandas as pd

        rows = formats.summary_rows(self._summary)
        # Left out rather than None, so that a column with no value at all is still of numbers.
        known = [{key: value for key, value in row.items() if value is not None} for row in rows]
        return pd.DataFrame(known, columns=formats.SUMMARY_COLUMNS)

    @property
    def ranks(self) -> "pd.DataFrame":
        """A row per replication and quantity."""
        return self._table(layout.RANKS)

    @property
    def checks(self) -> "pd.DataFrame":
        """The ranks of the built-in checks, with the columns of `ranks`."""
        return self._table(layout.CHECKS)

    @property
    def sampler_checks(self) -> "pd.DataFrame":
        """A row each for the step check and the twin chain, where they ran. They have no ranks."""
        import pandas as pd

        columns = list(SamplerCheck.__annotations__)
        return pd.DataFrame(self._summary.get("sampler_checks", []), columns=columns)

    @property
    def fits(self) -> "pd.DataFrame":
        """A row per replication: its status and diagnostics."""
        return self._table(layout.FITS)

    def assert_passes(self) -> None:
        """Raises AssertionError with the explanation, unless the verdict is a final pass.

        Example:
            sbcflow.check("model.stan", data="data.json").assert_passes()
        """
        if self.verdict != "pass" or self.provisional:
            lines = details(self._summary, self._folder.parent)
            raise AssertionError("\n".join([repr(self)[1:-1], *lines]))

    def draws(self, replication: int) -> "pd.DataFrame":
        """The draws that one replication's true values were ranked among.

        There is a row for each draw, and a column for each quantity.

        Args:
            replication: Its number, counted from 0.

        Example:
            result.draws(3)["mu"].mean()
        """
        import pandas as pd

        stored, wanted = self._stored(replication, needs_fit=True)
        try:
            (found,) = stored.replications(wanted)
            frame = pd.DataFrame(exports.ranked_draws(found.outcome))
        except CacheGoneError:
            if not self._has_export(layout.DRAWS):
                raise
            frame = pd.DataFrame(exports.read_draws(self._folder, wanted.start))
        return frame.rename_axis(index="draw")

    def simulation(self, replication: int) -> dict[str, Any]:
        """The true values and the simulated data of one replication, by name.

        Args:
            replication: Its number, counted from 0.

        Example:
            result.simulation(3)["mu"]
        """
        stored, wanted = self._stored(replication, needs_fit=False)
        try:
            return next(stored.simulations(wanted))
        except CacheGoneError:
            if not self._has_export(layout.SIMULATIONS):
                raise
            return exports.read_simulation(self._folder, wanted.start)

    def to_arviz(self, replication: int) -> "xarray.DataTree":
        """One fit for ArviZ, with its ranked draws.

        The groups are `posterior`, `truth`, `observed_data` and, where the sampler reports them,
        `sample_stats`.

        Args:
            replication: Its number, counted from 0.

        Example:
            arviz.plot_pair(result.to_arviz(3))
        """
        stored, wanted = self._stored(replication, needs_fit=True)
        return data_tree(next(stored.replications(wanted)), stored.observed)

    def plot(
        self,
        quantity: str | Sequence[str] | None = None,
        kind: Literal[
            "histogram",
            "ecdf",
            "ecdf_difference",
            "coverage",
            "recovery",
            "contraction",
            "by_data",
            "prior_posterior",
        ] = "histogram",
    ) -> "Figure":
        """A Matplotlib figure, with one plot of that `kind` for each quantity.

        Args:
            quantity: An element, a whole variable or a list of those. The default is all of them.
                Of more than 24, the worst are drawn.
            kind: The plot to draw. The report explains each one.

        Example:
            result.plot()
            result.plot("tau", "recovery").savefig("tau.png")
        """
        from sbcflow._results.verdicts.grids import plot_grid

        self._require_own(layout.RANKS)
        names = [quantity] if isinstance(quantity, str) else list(quantity or ())
        return plot_grid(self._folder, self._summary, names, kind, Plots(**defaults("plots")))

    def _stored(self, replication: int, needs_fit: bool) -> tuple[StoredFits, range]:
        self._require_own(layout.RUN)
        stored = StoredFits(self._folder)
        return stored, stored.only(replication, needs_fit)

    def _has_export(self, name: str) -> bool:
        return is_ours(self._folder / name)

    def _table(self, name: str) -> "pd.DataFrame":
        self._require_own(name)
        frame: pd.DataFrame = formats.read_table(self._folder, name).to_pandas()
        return frame

    def _when_written(self, name: str) -> tuple[int, int] | None:
        path = self._folder / name
        return (path.stat().st_ino, path.stat().st_mtime_ns) if path.is_file() else None

    def _is_replaced(self, name: str) -> bool:
        is_new = self._when_written(name) not in (None, self._written[name])
        return is_new and formats.read_summary(self._folder) != self._summary

    def _require_own(self, name: str) -> None:
        """Or one run's verdict would go with another's ranks."""
        if self._is_replaced(name):
            raise InputError(
                f"A later run has replaced the results in {self._folder}. Open them again with "
                "sbcflow.load, or give each run its own `name` or `out`."
            )
