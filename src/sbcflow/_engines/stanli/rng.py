"""Gives a program the generators in rng.stan, without which many simulators cannot run.

Stan forbids redefining a built-in function, so the calls are renamed.
"""

import re
from pathlib import Path

_CALL = re.compile(r"\b\w+_rng(?=\s*\()")
_FUNCTIONS_BLOCK = re.compile(r"\A(?:\s|//[^\n]*+|/\*.*?\*/)*+functions\s*\{", re.DOTALL)


def with_missing_generators(texts: list[str]) -> list[str]:
    """A program's files, the main one first, rewritten if they call any of those generators."""
    paragraphs = Path(__file__).with_suffix(".stan").read_text(encoding="utf-8").split("\n\n")[1:]
    supplied = {_CALL.findall(paragraph)[0]: paragraph for paragraph in paragraphs}
    called = {name for text in texts for name in _CALL.findall(text)}
    needed: list[str] = []
    for name, definition in reversed(supplied.items()):
        if name in called:
            called.update(_CALL.findall(definition))
            needed.insert(0, definition)
    if not needed:
        return texts
    definitions = "\n".join(needed)
    texts = list(texts)
    for index, text in enumerate(texts):
        if block := _FUNCTIONS_BLOCK.match(text):
            texts[index] = block[0] + definitions + text[block.end() :]
            break
    else:
        texts[0] = f"functions {{ {definitions} }}\n{texts[0]}"
    return [
        _CALL.sub(lambda call: f"sbcflow_{call[0]}" if call[0] in supplied else call[0], text)
        for text in texts
    ]
