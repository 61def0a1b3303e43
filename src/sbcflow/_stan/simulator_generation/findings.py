"""What may well be a mistake in a model. Each is stated as a fact, since it may be deliberate."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sbcflow._protocol import Finding
from sbcflow._stan.language import tree as t


@dataclass(frozen=True)
class ModelFinding:
    at: t.Place | None
    # A clause for the verdict's line, with `{line}` in the place of that.
    brief: str
    sentences: str
    # For a refusal, in place of advice to use posterior SBC, where that could not test the line.
    remedy: str = ""

    def stored(self, source: Path) -> Finding:
        """Without a path, since the cache and the results may move."""
        line = f"line {self.at.line}" if self.at else "a line"
        where, file = line, "the model"
        if self.at and Path(self.at.file).name != source.name:
            file = Path(self.at.file).name
            where = f"{line} of {file}"
        return Finding(
            brief=self.brief.replace("{line}", where),
            text=f"{line.capitalize()} of {file}: {self.sentences}",
        )


def in_order(findings: Iterable[ModelFinding]) -> list[ModelFinding]:
    """Of their lines, and each once."""
    return sorted(dict.fromkeys(findings), key=lambda each: each.at.line if each.at else 0)
