"""Turns a validated config into specifications. Nothing after this reads a setting by name."""

import json
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from typing import Any

from sbcflow._cache import layout
from sbcflow._cache.traces import Traces
from sbcflow._config.paths import convert_paths, visit_paths
from sbcflow._config.schema import config_schema, experiment_schema, usual_algorithm, validated
from sbcflow._digests import digest, file_digest
from sbcflow._engines.base import Algorithm, Engine, Fingerprint, file_fingerprint
from sbcflow._engines.registry import ENGINES, INPUTS, algorithm_of, engines_for
from sbcflow._engines.stan import is_source
from sbcflow._inputs.installed import release
from sbcflow._inputs.references import files_named, split_function, variable_of
from sbcflow._limits import Limits, seconds_in
from sbcflow._resources import ROOT, environment_file
from sbcflow._specs import (
    BESIDE_POSTERIOR,
    AgreementSpec,
    DataSpec,
    DerivationSpec,
    DerivedSpec,
    ExperimentSpec,
    FirstFitSpec,
    FitSpec,
    Inline,
    Program,
    Resources,
    SamplerSpec,
    SimulationSpec,
    Source,
    Supplied,
    Thinning,
)
from sbcflow._stages import training_size
from sbcflow._stan.source import data_block, has_derived_heading
from sbcflow._types import Settings

_SCHEDULING = ("batch_size", "resources", "target")
_APPLIED_HERE = ("parallel_chains", "iter_sampling", "seed")
_FIRST_CHAINS = 4


class Specifier:
    def __init__(self, results: Path, in_conda: bool = False) -> None:
        self._results, self._in_conda = results.resolve(), in_conda
        self._hash, self._file = cache(file_digest), cache(self._read_file)
        self._fingerprint = cache(
            lambda engine, reference, compile: engine.fingerprint(reference, json.loads(compile))
        )
        self._release = cache(self._identify)

    def experiment(self, name: str, settings: Settings) -> ExperimentSpec:
        derived, checks = settings["derived"], settings["checks"]
        listed = settings.get("quantities", ())
        spelt = {
            stated: stated if stated in derived else stated.replace(" ", "") for stated in listed
        }
        own = [
            q for q in listed if spelt[q] not in derived and variable_of(spelt[q]) not in derived
        ]
        fit = self._fit(settings, tuple(own) or None)
        engine = ENGINES[fit.model.engine]
        training = training_size(checks["training"], fit.simulation.rows) if checks["data"] else 0
        per_fit, agreement, prior_agreement = 0, None, None
        if checks["agreement"]:
            per_fit = engine.checks_per_fit(fit.model.reference, fit.model.compile)
        if per_fit:
            agreement = AgreementSpec(fit.simulation, fit.filter, fit.model, fit.observed)
            prior_agreement = _under_the_prior(fit) if engine.draws_apart else None
        budget, derivation = seconds_in(settings.get("budget")), fit.simulation.derivation
        kept = {key: value for key, value in settings.items() if key not in _SCHEDULING}
        return ExperimentSpec(
            name=name,
            fit=fit,
            derived=self._derived(fit, settings),
            limits=Limits.of(settings["timeout"], budget),
            budget=budget,
            replications=settings["replications"],
            derived_quantities=tuple(spelt[stated] for stated in listed if stated not in own),
            only_derived=bool(listed) and not own,
            dependence=checks["dependence"],
            tests_data=checks["data"],
            training=replace(fit.simulation, purpose="training") if training else None,
            training_size=training,
            agreement=agreement,
            prior_agreement=prior_agreement,
            checks_per_fit=per_fit,
            fits=settings["fit"],
            stop_level=settings["level"] if settings["stop_early"] else None,
            settings=convert_paths(
                kept,
                experiment_schema(kept),
                lambda path: os.path.relpath(path, self._results / name),
            ),
            derivation_text=derivation.text if derivation else "",
            copied_simulator=_copied_simulator(settings),
            target=settings["target"],
            batch_size=settings["batch_size"],
            resources=_resources(settings, algorithm_of(fit)),
        )

    def function(self, reference: str, settings: Settings) -> Program:
        """One that runs beside the experiment's simulator and fit."""
        return self._program(engines_for(reference)[0], reference, settings)

    def _fit(self, settings: Settings, quantities: tuple[str, ...] | None) -> FitSpec:
        engine, stated = ENGINES[settings["fit_engine"]], settings["algorithm"]
        algorithm, options = engine.algorithm(stated), dict(settings["options"])
        assert algorithm
        named, sampler = stated in engine.algorithms, None
        chains, first_length = options.get("chains", 1), options.pop("iter_sampling", None)
        if "sampler" in settings:
            function = self._program(ENGINES["python"], settings["sampler"], settings, options)
            sampler, options = SamplerSpec(function, options), _usual_options(algorithm)
        if named:
            options = _with_files_read(options, algorithm)
        if algorithm.threaded:
            options.pop("parallel_chains", None)
        shared_seed = options.pop("seed", None) if algorithm.shares_seed else None
        draws, thin, max_thin = (settings[key] for key in ("draws", "thin", "max_thin"))
        model = self._program(engine, settings.get("model") if named else stated, settings, options)
        simulation = self._simulation(settings, model, stated if named else None, options)
        if named and (derivation := simulation.derivation):
            model = replace(model, origin=derivation, role="model")
        sampler_checks = ["step"] if engine.has_target else []
        # The density of a user's guide is not known to be normal.
        if engine.has_target and "guide" not in settings:
            sampler_checks.append("twin" if algorithm.markov else "density_ratio")
        return FitSpec(
            simulation=simulation,
            filter=self.function(settings["filter"], settings) if "filter" in settings else None,
            model=model,
            algorithm=stated if named else None,
            options=options,
            shared_seed=shared_seed,
            thinning=Thinning(draws, thin, max_thin, chains, first_length),
            observed=None if model.origin else tuple(settings.get("observed", ())) or None,
            quantities=quantities,
            log_density=settings["checks"]["log_density"],
            sampler_checks=tuple(name for name in sampler_checks if settings["checks"].get(name)),
            sampler=sampler,
            guide=self.function(settings["guide"], settings) if "guide" in settings else None,
        )

    def _simulation(
        self, settings: Settings, model: Program, algorithm: str | None, options: Settings
    ) -> SimulationSpec:
        """`model`, `algorithm` and `options` are those of the fit."""
        data, seed, truths = self.data(settings), settings["seed"], settings.get("truths")
        own = settings.get("simulator") or settings.get("observe")
        engine = ENGINES[settings["simulator_engine"]]
        simulator = self._program(engine, own or settings["model"], settings)
        if "simulator" in settings:
            return SimulationSpec(data, simulator, seed, rows=engine.rows(settings["simulator"]))
        source = model if own else simulator
        engine = ENGINES[source.engine]
        usual = _first_options(engine, options)
        if source.reference and engine.derives(source.reference):
            observed = tuple(settings.get("observed", ()))
            observe = simulator if own else None
            derivation = DerivationSpec(data, source, truths, observed, observe, usual)
            model = replace(model, origin=derivation, role="first")
            simulator = observe or replace(source, origin=derivation, role="simulator")
        if engine.first_algorithm not in (None, algorithm):
            algorithm, options = engine.first_algorithm, usual
        elif engine.takes_model and algorithm and not engine.algorithms[algorithm].markov:
            algorithm = usual_algorithm()
            options = _usual_options(engine.algorithms[algorithm])
        given = tuple(map(self._file, settings.get("first_fit", ())))
        first = FirstFitSpec(
            data, model, algorithm, _with_chains(options), settings["max_thin"], seed, given
        )
        return SimulationSpec(data, simulator, seed, None if truths == "prior" else first)

    def _derived(self, fit: FitSpec, settings: Settings) -> tuple[DerivedSpec, ...]:
        by_file: dict[Path, dict[str, Program]] = defaultdict(dict)
        for name, reference in settings["derived"].items():
            by_file[split_function(reference)[0]][name] = self.function(reference, settings)
        return tuple(DerivedSpec(fit, tuple(d), tuple(d.values())) for d in by_file.values())

    def data(self, settings: Settings) -> DataSpec:
        supplied = []
        for given in INPUTS.values():
            if given.setting in settings:
                value = settings[given.setting]
                value = value if value in given.built_in else self._file(value)
                supplied.append(Supplied(given.setting, given.version, value))
        sources = (
            self._file(s) if isinstance(s, str) else Inline(digest(s), s) for s in settings["data"]
        )
        spec = DataSpec(tuple(sources), tuple(supplied))
        stated = [settings[key] for key in ("model", "simulator", "observe") if key in settings]
        programs = tuple(filter(is_source, stated))
        if not programs or not any(map(_may_be_a_table, settings["data"])):
            return spec
        paths = tuple(settings["compile"].get("include_paths", ()))
        return replace(
            spec,
            declared=digest([data_block(Path(each), paths) for each in programs]),
            # A function may read the labels as text, and code them in its own way.
            codes_labels=len(programs) == len(stated),
            programs=programs,
            include_paths=paths,
        )

    def _program(
        self,
        engine: Engine,
        reference: str | None,
        settings: Settings,
        options: Settings | None = None,
    ) -> Program:
        source, compile = None, engine.compile_options(settings["compile"], options or {})
        if reference:
            fingerprint = self._fingerprint(engine, reference, json.dumps(compile))
            source = self._source(reference, fingerprint)
            if engine.traced:
                source = self._traced(source, settings["depends_on"], options or {})
        environment = settings.get("conda") or environment_file(engine.environment)
        identity = self._release(engine, environment if self._in_conda else None)
        if not self._in_conda and (installed := engine.installation(reference)):
            identity = digest(identity, installed)
        return Program(engine.name, identity, source, environment, compile)

    def _traced(self, source: Source, depends_on: Sequence[str], options: Settings) -> Source:
        others = [self._file(path) for path in depends_on]
        # The same text in another folder may load other files.
        shipped = source.file.is_relative_to(ROOT / "models")
        place = os.path.relpath(source.file, ROOT if shipped else self._results)
        key = digest(source.digest, place, [other.digest for other in others])
        traces = Traces(self._results / layout.TRACES, source.file.parent)
        files = {path: hash_ for each in (source, *others) for path, hash_ in each.files.items()}
        texts = [value for value in options.values() if isinstance(value, str)]
        named = [str(path) for text in texts for path in files_named(text, [source.file.parent])]
        key = traces.current_key(key, not self._in_conda)
        return replace(source, digest=key, files=files, named=(*source.named, *named))

    def _identify(self, engine: Engine, environment: str | None) -> str:
        if environment:
            return digest(engine.version, self._hash(Path(environment)))
        return digest(engine.version, engine.versions(), list(map(release, engine.libraries)))

    def _read_file(self, path: str) -> Source:
        content = self._source(path, file_fingerprint(Path(path)))
        # Its name says how it is read, and is in what is said of it.
        return replace(content, digest=digest(content.digest, Path(path).name))

    def _source(self, reference: str, fingerprint: Fingerprint) -> Source:
        files = {os.path.normpath(path): self._hash(path) for path in sorted(fingerprint.files)}
        named = tuple(sorted(map(os.path.normpath, fingerprint.named)))
        return Source(reference, fingerprint.digest, files, named, fingerprint.digest)


def _may_be_a_table(source: str | Settings) -> bool:
    if isinstance(source, str):
        return not source.lower().endswith((".json", ".yaml", ".yml"))
    return bool(source) and all(isinstance(value, list) for value in source.values())


def _copied_simulator(settings: Settings) -> str:
    stated = settings.get("simulator") or settings.get("observe")
    if stated and is_source(stated) and has_derived_heading(Path(stated)):
        return Path(stated).name
    return ""


def _under_the_prior(fit: FitSpec) -> AgreementSpec | None:
    """None unless the model is derived from, and the truths may come from a first fit."""
    if not fit.model.origin or not fit.simulation.first_fit:
        return None
    derivation = replace(fit.model.origin, truths="prior", observe=None)
    model, simulator = (
        replace(derivation.model, origin=derivation, role=role) for role in ("model", "simulator")
    )
    simulation = SimulationSpec(fit.data, simulator, fit.simulation.seed, purpose=BESIDE_POSTERIOR)
    return AgreementSpec(simulation, None, model, None)


def _usual_options(algorithm: Algorithm) -> Settings:
    defaults = validated({}, config_schema()["$defs"][algorithm.schema])
    return {key: value for key, value in defaults.items() if key not in _APPLIED_HERE}


def _first_options(engine: Engine, options: Settings) -> Settings:
    """The defaults of its first algorithm, but for any initial values among the fit's `options`."""
    if not engine.first_algorithm:
        return {}
    usual = _usual_options(engine.algorithms[engine.first_algorithm])
    inits = options.get("inits")
    inits = inits[0] if isinstance(inits, list) else inits
    return usual | ({"inits": inits} if isinstance(inits, dict) else {})


def _with_chains(options: Settings) -> Settings:
    """Enough for R-hat. Not the fit's number, or compared algorithms would get other truths."""
    inits = options.get("inits")
    if not isinstance(inits, list):
        return options | {"chains": _FIRST_CHAINS}
    chains = max(len(inits), _FIRST_CHAINS)
    return options | {"chains": chains, "inits": list(islice(cycle(inits), chains))}


def _resources(settings: Settings, algorithm: Algorithm) -> Resources:
    stated, options = Resources(**settings["resources"]), settings["options"]
    if not algorithm.threaded or "sampler" in settings:
        return stated
    at_once = min(options.get("parallel_chains", 1), options["chains"])
    return replace(
        stated, threads=max(stated.threads, at_once * options.get("threads_per_chain", 1))
    )


def _with_files_read(options: Settings, algorithm: Algorithm) -> Settings:
    """So that a key holds what a file of values says, and not where it is."""

    def read(path: str, *_: object) -> Any:
        # Here, since it loads NumPy.
        from sbcflow._inputs.data import load_data
        from sbcflow._inputs.missing import complete

        values = {name: complete(value) for name, value in load_data([path]).items()}
        return json.loads(json.dumps(values, default=lambda value: value.tolist()))

    return dict(visit_paths(options, config_schema()["$defs"][algorithm.schema], read))
