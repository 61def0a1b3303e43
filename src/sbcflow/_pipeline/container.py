"""Under `--sdm apptainer`: what the jobs in the config's `container` must be able to see."""

import os
from pathlib import Path

from sbcflow._errors import InputError
from sbcflow._pipeline.plan import Plan
from sbcflow._resources import PACKAGE, ROOT

_VARIABLE = "APPTAINER_BIND"


def share_folders(plan: Plan, uses_conda: bool) -> None:
    """The image holds neither sbcflow nor the user's files, and Snakemake hides the home folder."""
    if not uses_conda:
        raise InputError(
            "The config's `container` holds conda environments. Run with `--sdm conda apptainer`."
        )
    files = (Path(path) for each in plan.experiments.values() for path in each.hashes)
    folders = {ROOT, PACKAGE, plan.folder, *(file.parent for file in files)}
    outermost = sorted(str(each) for each in folders if folders.isdisjoint(each.parents))
    for folder in outermost:
        if set(folder) & set(",:"):
            raise InputError(
                f"{folder}: Apptainer cannot show a path with , or : in it. Rename it."
            )
    stated = filter(None, os.environ.get(_VARIABLE, "").split(","))
    os.environ[_VARIABLE] = ",".join(dict.fromkeys([*stated, *outermost]))
