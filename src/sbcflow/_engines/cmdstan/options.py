"""The `compile` options, as cmdstanpy must be given them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sbcflow._errors import SettingError

# Also matches inside comments, which at worst adds a file that the compiler never opens.
_CPP_INCLUDE = re.compile(r'#\s*include\s*["<]([^">\n]+)')
# What cmdstanpy also takes inside its options, where a path would go unseen.
_OWN_KEYS = {"include-paths": "include_paths", "user-header": "user_header"}


def check(stated: Mapping[str, Any]) -> None:
    for section in ("stanc_options", "cpp_options"):
        for name, value in stated.get(section, {}).items():
            spelt = name.lower().replace("_", "-")
            if spelt in _OWN_KEYS:
                raise SettingError([section, name], f"give it as `compile: {_OWN_KEYS[spelt]}`.")
            if spelt == "allow-undefined" and value and "user_header" not in stated:
                raise SettingError(
                    [section, name], "name the file that defines the functions: `user_header`."
                )


def normalised(stated: Mapping[str, Any], threaded: bool) -> dict[str, Any]:
    """Without what is false, which make and cmdstanpy would both take for true."""
    stanc = {name.replace("_", "-"): v for name, v in stated.get("stanc_options", {}).items()}
    cpp = {name.upper(): value for name, value in stated.get("cpp_options", {}).items()}
    if threaded:
        cpp["STAN_THREADS"] = True
    sections = {"stanc_options": stanc, "cpp_options": cpp}
    return dict(stated) | {
        section: {name: v for name, v in values.items() if str(v).lower() != "false"}
        for section, values in sections.items()
    }


def header_files(header: Path) -> list[Path]:
    """A C++ header, and those that it includes from folders relative to its own."""
    files = [header.resolve()]
    for file in files:
        for match in _CPP_INCLUDE.finditer(file.read_text(encoding="utf-8", errors="replace")):
            path = (file.parent / match[1]).resolve()
            if path.is_file() and path not in files:
                files.append(path)
    return files
