"""What the Stan engines have in common."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from sbcflow._digests import digest
from sbcflow._engines.base import Algorithm, Engine, Fingerprint
from sbcflow._engines.stan.source import source_files
from sbcflow._errors import SettingError


class StanEngine(Engine):
    family = "stan"
    programs = "a Stan file"
    takes_model = True
    builds = True
    seed_advice = "Draw the parameters and the data with _rng functions."
    algorithms: ClassVar = {
        "nuts": Algorithm(
            "nuts", "NUTS", markov=True, shares_seed=True, trial_options={"iter_warmup": 50}
        ),
        "advi": Algorithm("advi", "mean-field ADVI", shares_seed=True),
        "advi_fullrank": Algorithm("advi_fullrank", "full-rank ADVI", shares_seed=True),
        "pathfinder": Algorithm("pathfinder", "Pathfinder", shares_seed=True),
        "laplace": Algorithm("laplace", "Laplace", shares_seed=True),
    }

    def takes(self, reference: str) -> bool:
        return is_source(reference)

    def check_options(self, options: Mapping[str, Any]) -> None:
        if options.get("iter_warmup") == 0 and options["adapt_engaged"]:
            raise SettingError(
                ["iter_warmup"],
                "adaptation needs warm-up. Raise it, or set adapt_engaged to false.",
            )

    def fingerprint(self, reference: str) -> Fingerprint:
        file = Path(reference)
        texts = source_files(file)
        return Fingerprint(digest(list(texts.values())), frozenset(file.parent / n for n in texts))


def is_source(reference: str) -> bool:
    return reference.endswith(".stan")
