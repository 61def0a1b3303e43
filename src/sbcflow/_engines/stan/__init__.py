"""What the Stan engines have in common."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, ClassVar

from sbcflow._digests import digest
from sbcflow._engines.base import Algorithm, Compile, Engine, Fingerprint
from sbcflow._errors import SettingError
from sbcflow._stan.source import source_files, words_of


class StanEngine(Engine):
    family = "stan"
    programs = "a Stan file"
    takes_model = True
    builds = True
    has_target = True
    first_algorithm = "nuts"
    compile_keys: ClassVar[tuple[str, ...]] = ("include_paths",)
    seed_advice = "Draw the parameters and the data with _rng functions."
    algorithms: ClassVar = {
        "nuts": Algorithm(
            "nuts",
            "NUTS",
            markov=True,
            shares_seed=True,
            threaded=True,
            trial_options={"iter_warmup": 50},
        ),
        "advi": Algorithm("advi", "mean-field ADVI", shares_seed=True),
        "advi_fullrank": Algorithm("advi_fullrank", "full-rank ADVI", shares_seed=True),
        "pathfinder": Algorithm("pathfinder", "Pathfinder", shares_seed=True),
        "laplace": Algorithm("laplace", "Laplace", shares_seed=True),
    }

    def takes(self, reference: str) -> bool:
        return is_source(reference)

    def derives(self, reference: str) -> bool:
        return is_source(reference)

    def lines_for(
        self, reference: str, compile: Compile, absent: Collection[str], observed: Collection[str]
    ) -> str:
        from sbcflow._stan.language.parsing import read
        from sbcflow._stan.simulator_generation.missing_draws import lines_for

        if not is_source(reference):
            return ""
        return lines_for(read(Path(reference), compile.get("include_paths", ())), absent, observed)

    def check_options(self, options: Mapping[str, Any]) -> None:
        if options.get("iter_warmup") == 0 and options["adapt_engaged"]:
            raise SettingError(
                ["iter_warmup"],
                "adaptation needs warm-up. Raise it, or set adapt_engaged to false.",
            )
        inits, chains = options["inits"], options.get("chains", 1)
        if isinstance(inits, list) and len(inits) != chains:
            raise SettingError(
                ["inits"],
                f"there are {len(inits)} entries for {chains} chain{'s' * (chains > 1)}. "
                "Give one for each, or a single one without a list.",
            )

    def fingerprint(self, reference: str, compile: Compile) -> Fingerprint:
        files = source_files(Path(reference), compile.get("include_paths", ())).values()
        return Fingerprint(
            digest([words_of(f.text) for f in files]), frozenset(f.path for f in files)
        )


def is_source(reference: str) -> bool:
    return reference.endswith(".stan")
