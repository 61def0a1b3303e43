"""The user's own CmdStan, driven through cmdstanpy."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sbcflow._digests import digest, file_digest
from sbcflow._engines.base import Compile, Fingerprint, file_fingerprint
from sbcflow._engines.cmdstan import installation
from sbcflow._engines.cmdstan import options as compiling
from sbcflow._engines.stan import StanEngine, is_source
from sbcflow._engines.stanli import Stanli
from sbcflow._inputs.installed import version_of
from sbcflow._inputs.references import split_function
from sbcflow._protocol import Derivation, Fitter, Observer, Request, Simulator, Target


class CmdStan(StanEngine):
    name = "cmdstan"
    version = 7
    choice = "cmdstan"
    programs = "a Stan file or a built executable"
    environment = "cmdstan"
    build_cost = (120, 3000)
    compile_keys = ("include_paths", "stanc_options", "cpp_options", "user_header")
    path_variables = ("CMDSTAN",)

    def takes(self, reference: str) -> bool:
        # An executable may have any name, but not that of a script or of arrays.
        is_other = reference.lower().endswith((".py", ".r", ".npz"))
        return split_function(reference)[1] is None and not is_other

    def compile_options(self, stated: Compile, options: Mapping[str, Any]) -> Compile:
        compiling.check(stated)
        return compiling.normalised(stated, threaded=options.get("threads_per_chain", 1) > 1)

    def checks_per_fit(self, reference: str | None, compile: Compile) -> int:
        # Without a server each takes two processes, which for a small model is a third of a fit.
        has_server = is_source(str(reference)) and "user_header" not in compile
        return super().checks_per_fit(reference, compile) if has_server else 2

    def fingerprint(self, reference: str, compile: Compile) -> Fingerprint:
        if not is_source(reference):
            # An executable is run where it lies, so its place is part of what was built.
            content = file_fingerprint(Path(reference))
            return Fingerprint(digest(content.digest, reference), content.files)
        stan, header = super().fingerprint(reference, compile), compile.get("user_header")
        headers = compiling.header_files(Path(header)) if header else []
        flags = [compile.get(section) for section in ("stanc_options", "cpp_options")]
        parts = digest(stan.digest, flags, list(map(file_digest, headers)))
        return Fingerprint(parts, stan.files.union(headers))

    def installation(self, reference: str | None) -> Any:
        return installation.identity() if reference and is_source(reference) else None

    def problem(self, reference: str | None = None) -> str | None:
        return installation.problem(compiling=reference is None or is_source(reference))

    def versions(self, reference: str | None = None) -> dict[str, str]:
        """Of the installed CmdStan, or of the one that built an executable."""
        if reference is None or is_source(reference):
            home = installation.home()
            version = installation.version(home) if home else None
        else:
            version = installation.executable_version(Path(reference))
        return {"CmdStan": version or "unknown", "cmdstanpy": version_of("cmdstanpy") or "unknown"}

    def build(self, source: Path, folder: Path, compile: Compile | None = None) -> None:
        from sbcflow._engines.cmdstan.program import build

        build(source, folder, compile or {})

    def simulator(self, program: str) -> Simulator:
        from sbcflow._engines.cmdstan.methods import FixedParam
        from sbcflow._engines.cmdstan.program import load

        return FixedParam(load(Path(program)))

    def observer(self, program: str) -> Observer:
        from sbcflow._engines.cmdstan.methods import FixedParam
        from sbcflow._engines.cmdstan.program import load

        return FixedParam(load(Path(program)))

    def derive(self, request: Request) -> Derivation:
        # The check takes several programs, and the embedded engine builds each in no time.
        embedded = Stanli()
        return embedded.derive_with(request, [embedded, self])

    def target(self, program: str) -> Target:
        from sbcflow._engines.cmdstan.executable_target import ExecutableTarget
        from sbcflow._engines.cmdstan.program import load
        from sbcflow._engines.cmdstan.target import ServedTarget

        loaded = load(Path(program))
        return ServedTarget(loaded) if loaded.has_server else ExecutableTarget(loaded)

    def fitter(
        self, program: str | None, algorithm: str | None, options: Mapping[str, Any], verbose: bool
    ) -> Fitter:
        from sbcflow._engines.cmdstan.methods import FITTERS
        from sbcflow._engines.cmdstan.program import load

        assert program and algorithm
        return FITTERS[algorithm](load(Path(program)), options, verbose)
