"""Pointing at the place of an error in a user's code."""

import os
import traceback
from pathlib import Path

from sbcflow._errors import as_text
from sbcflow._resources import PACKAGE

_NOT_THE_USERS = (f"{PACKAGE}/", f"{Path(os.__file__).parent}/")


def describe_exception(error: BaseException) -> str:
    """The exception, and the line of the user's own code that it came through last."""
    try:
        summary = f"{type(error).__name__}: {error}".rstrip(": ")
    except Exception:
        summary = type(error).__name__
    frames = [f for f in traceback.extract_tb(error.__traceback__) if is_the_users(f.filename)]
    if frames:
        last = frames[-1]
        summary += f"\n  at {last.filename}, line {last.lineno}, in {last.name}: {last.line}"
    return as_text(summary)


def is_the_users(file: str) -> bool:
    """Neither installed, nor Python's, nor sbcflow's."""
    installed = "/site-packages/" in file or "/dist-packages/" in file
    return file.startswith("/") and not file.startswith(_NOT_THE_USERS) and not installed
