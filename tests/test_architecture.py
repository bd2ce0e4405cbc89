"""The source keeps to what docs/architecture.md says of it."""

import ast
import collections
import functools
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "fffcirq"


@functools.cache
def trees():
    paths = sorted(SOURCE.rglob("*.py"))
    return {path.relative_to(SOURCE): ast.parse(path.read_text(encoding="utf-8")) for path in paths}


@functools.cache
def nodes(part):
    own = (tree for path, tree in trees().items() if path.parts[0] == part)
    return [node for tree in own for node in ast.walk(tree)]


def imports(part):
    """Each name that a part takes from another, with that other part."""
    for node in nodes(part):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fffcirq."):
            other = node.module.split(".")[1]
            yield from ((other, alias.name) for alias in node.names if other != part)
        elif isinstance(node, ast.ImportFrom) and node.module == "fffcirq":
            for alias in node.names:
                yield alias.name if (SOURCE / alias.name).is_dir() else "public", alias.name


def stated_imports():
    """The table of parts: each one, and those that it imports beside `_support`."""
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)/` \|.*\|(.*)\|$", text, re.M)
    return {part: set(re.findall(r"\w+", others)) for part, others in rows}


def test_each_part_imports_just_the_earlier_ones_that_the_table_names():
    stated = stated_imports()
    assert set(stated) == {path.parts[0] for path in trees() if len(path.parts) > 1}
    for rank, (part, others) in enumerate(stated.items()):
        assert {other for other, _ in imports(part)} - {"_support"} == others, part
        assert others - {"public"} <= set(list(stated)[:rank]) - {"compat"}, part


@pytest.mark.parametrize("part", ["algorithms", "studies"])
def test_the_algorithms_use_only_the_public_estimator(part):
    assert not {other for other, _ in imports(part)} & {"execution", "analysis"}
    attributes = {node.attr for node in nodes(part) if isinstance(node, ast.Attribute)}
    assert not attributes & {"_experiment", "_guard", "_backend"}
    opened = [x.value for x in nodes(part) if isinstance(x, ast.Attribute) and x.attr == "_inner"]
    assert [name for name in map(ast.unparse, opened) if "estimator" in name.split(".")[-1]] == []


def test_the_run_loop_tests_no_types():
    names = {x.id for x in ast.walk(trees()[Path("execution/run.py")]) if isinstance(x, ast.Name)}
    assert "Backend" in names and not names & {"isinstance", "hasattr", "getattr", "sys"}


def defined_names(tree):
    for node in tree.body:
        if isinstance(node, ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            if "TypeVar(" in ast.unparse(node):
                continue
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            names = (getattr(x, "id", "") for x in ast.walk(target))
            yield from (name for name in names if re.fullmatch(r"_?[A-Z]\w+", name))


def test_a_class_or_a_constant_has_one_home():
    homes = collections.defaultdict(list)
    for path, tree in trees().items():
        for name in defined_names(tree):
            homes[name.lstrip("_")].append(str(path))
    del homes["ENTRIES"]  # Each file of methods lists its own.
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_the_tests_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (SOURCE / folder).is_dir()] == []


@pytest.mark.parametrize("page", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_the_files_that_a_page_names_exist(page):
    folders = SOURCE, ROOT / "tests", ROOT / "scripts", ROOT / "docs"
    files = ["/" + path.as_posix() for folder in folders for path in folder.rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / page).read_text(encoding="utf-8"))
    assert named
    assert [name for name in named if not any(x.endswith(f"/{name}") for x in files)] == []
