"""What a function's text shows it to reach. tests/workflow/test_reach.py has the rest."""

import pytest

from sbcflow._engines.python.fingerprint import function_fingerprint
from sbcflow._inputs.installed import release

FILES = {
    "main.py": """
        import helper
        from package import inner
        SCALE = 2
        def shared(x): return SCALE * x
        def simulate(rng, data):
            if data: import rare
            return shared(helper.one())  # why
        def fit(data, draws, rng): return 3 + 5
        def hook(x=register(11)): pass
        if __name__ == "__main__":
            run(simulate, fit, replications=100)
    """,
    "helper.py": "def one(): return 1  # one",
    "rare.py": "value = 12",
    "package/__init__.py": "",
    "package/inner.py": "from .deep import value",
    "package/deep.py": "value = 7",
    "unrelated.py": "value = 8",
}


@pytest.mark.parametrize(
    ("file", "old", "new", "matters"),
    [
        ("main.py", "shared(helper.one())", "helper.one()", True),
        ("main.py", "SCALE * x", "SCALE + x", True),
        ("main.py", "SCALE = 2", "SCALE = 4", True),
        ("main.py", "11", "10", True),
        ("helper.py", "return 1", "return 2", True),
        ("package/deep.py", "7", "6", True),
        ("rare.py", "12", "0", True),
        ("main.py", "# why", "# because", False),
        ("main.py", "+ 5", "+ 6", False),
        ("main.py", "def fit(", "def added(params, data): pass\ndef fit(", False),
        ("helper.py", "# one", "# 1", False),
        ("main.py", "100", "200", False),
        ("unrelated.py", "8", "9", False),
    ],
)
def test_only_edits_within_a_functions_reach_count(project, file, old, new, matters):
    for folder in ("before", "after"):
        for name, text in FILES.items():
            project.write(f"{folder}/{name}", text)
    project.edit(f"after/{file}", old, new)
    before, after = (
        function_fingerprint(f"{project.folder}/{folder}/main.py:simulate").digest
        for folder in ("before", "after")
    )
    assert (before != after) is matters


def test_an_installed_package_counts_by_its_files_and_not_by_its_place(project):
    def installed(place, content):
        project.write(f"{place}/site-packages/module/__init__.py", "this is not parsed (")
        listing = f"module/__init__.py,sha256={content},9\n../../bin/tool,sha256={place},1\n"
        project.write(f"{place}/site-packages/other_name-1.0.dist-info/RECORD", listing)
        return release(f"{project.folder}/{place}/site-packages/module")

    assert installed("a", "same") == installed("b", "same") != installed("c", "rebuilt")
    assert len({release(name) for name in ("numpy", "yaml", "absent")}) == 3
