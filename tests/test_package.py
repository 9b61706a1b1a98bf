import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_dyntex

PACKAGE, ROOT = Path(sklearn_dyntex.__file__).parent, Path(__file__).parents[1]
# Top to bottom. A module imports from its own row and from the rows below it.
LAYERS = [
    {"__main__", "cli"},
    {"__init__"},
    {"plotting"},
    {"recognition"},
    {"metrics", "editing", "compression", "persistence", "pipeline"},
    {"models"},
    {"io", "datasets", "preprocessing"},
    {"_archive", "_checks", "_files", "_frames", "_parallel"},
    {"_statespace"},
]


def layer(name):
    return next((row for row, names in enumerate(LAYERS) if name in names), 1)


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down_and_use_only_public_scikit_learn():
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE).with_suffix("").parts[0]
        assert any(place in names for names in LAYERS), f"{place} has no row"
        for name in imported(path):
            top, *rest = name.split(".")
            assert top != "sklearn" or not any(part.startswith("_") for part in rest), name
            assert top != "sklearn_dyntex" or layer(rest[0]) >= layer(place), f"{path}: {name}"


def test_importing_loads_neither_matplotlib_nor_pyav():
    code = "import sys, sklearn_dyntex.cli; print(*{'av', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_readme_snippets_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    snippets = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    names = {}
    for snippet in snippets:
        exec(snippet, names)
    assert len(snippets) == 3
    assert len(sklearn_dyntex.io.read_video("endless.mp4")) == 300
    assert names["search"].best_params_["n_components"] > 2
    assert list(names["predicted"]) == ["water"]


@pytest.mark.parametrize(
    "name",
    [
        "compression",
        "datasets",
        "editing",
        "io",
        "metrics",
        "persistence",
        "pipeline",
        "plotting",
        "preprocessing",
    ],
)
def test_every_public_name_is_in_the_reference(name):
    module = __import__(f"sklearn_dyntex.{name}", fromlist=["__all__"])
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [public for public in module.__all__ if f"{name}.{public}\n" not in reference] == []
