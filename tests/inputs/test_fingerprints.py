from importlib import metadata

import pytest

from sbcflow._plan.fingerprints import _locate, program_fingerprint

FILES = {
    "main.py": """
        import helper
        from package import inner
        SCALE = 2
        OTHER = 3
        def shared(x): return SCALE * x
        def simulate(rng, data): return shared(helper.one())  # why
        def fit(data, draws, rng): return OTHER + 5
        if __name__ == "__main__":
            run(simulate, fit, replications=100)
    """,
    "helper.py": "def one(): return 1  # one",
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
        ("helper.py", "return 1", "return 2", True),
        ("package/deep.py", "7", "6", True),
        ("main.py", "# why", "# because", False),
        ("main.py", "+ 5", "+ 6", False),
        ("main.py", "OTHER = 3", "OTHER = 4", False),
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
        program_fingerprint(f"{project.folder}/{folder}/main.py:simulate").digest
        for folder in ("before", "after")
    )
    assert (before != after) is matters


@pytest.mark.parametrize(("module", "package"), [("numpy", "numpy"), ("yaml", "pyyaml")])
def test_an_installed_package_counts_by_its_version(tmp_path, module, package):
    (tmp_path / module).mkdir()
    assert metadata.version(package) in _locate(f"{module}.thing", tmp_path)[0][0]
