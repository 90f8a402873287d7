"""The source explains itself: its modules, its public names and its constants."""

import ast
import inspect
import re
from collections import Counter

import pytest
from cases import ROOT
from test_package import PINNED, RESULTS

import acfem

FILES = sorted((ROOT / "acfem").rglob("*.py"))
OWNERS = {each.__name__: each for each in RESULTS} | vars(acfem)
PUBLIC = [re.match(r"[\w.]+", line)[0] for line in PINNED.read_text().splitlines()]
MAIN = """adapt follow_load discretise solve estimate refine read_mesh load Problem Crystal Lattice
    Vacancies Dislocation Dirichlet Traction Surface LinearTerm BGFC GRAC Solution"""


def short(file):
    return file.relative_to(ROOT / "acfem").as_posix()


def entries(docstring, section):
    """The names that a NumPy-style `section` lists."""
    body = re.search(rf"^{section}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring, re.S | re.M)
    heads = re.findall(r"^(\w[\w, ]*?) :", body[1], re.M) if body else []
    return {name for head in heads for name in head.split(", ")}


def numeric_constants(file):
    """The names of each module-level constant that is made of numbers, and its docstring."""
    body = ast.parse(file.read_text(encoding="utf-8")).body
    for node, after in zip(body, [*body[1:], None]):
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            names = [each.id for each in ast.walk(target) if isinstance(each, ast.Name)]
            values = [e.value for e in ast.walk(node.value) if isinstance(e, ast.Constant)]
            if names and names[0].isupper() and any(type(v) in (int, float) for v in values):
                yield names, ast.literal_eval(after.value) if isinstance(after, ast.Expr) else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_says_what_it_takes_and_gives(name):
    first, _, member = name.partition(".")
    owner = OWNERS[first]
    if isinstance(owner, float):  # a constant has the string that follows it in its module
        assert re.search(rf'^{name} = .*\n"""\w', inspect.getsource(acfem.units), re.M)
        return
    item = inspect.getattr_static(owner, member, None) if member else owner
    item = getattr(item, "__func__", item)
    if member and not inspect.isfunction(item):
        page = inspect.getdoc(owner)
        listed = entries(page, "Attributes") | entries(page, "Parameters")
        assert member in listed or (hasattr(item, "__get__") and item.__doc__)
        return
    page = inspect.getdoc(item)
    if item in RESULTS or (inspect.isclass(item) and issubclass(item, Exception)):
        assert len(page.splitlines()) > 1
        return
    signature = inspect.signature(item)
    assert entries(page, "Parameters") == set(signature.parameters) - {"self", "cls"}
    if not inspect.isclass(item) and signature.return_annotation not in (None, "None"):
        assert "\nReturns\n-------\n" in page


@pytest.mark.parametrize("name", MAIN.split())
def test_the_main_names_have_an_example(name):
    assert "\nExamples\n--------\n" in (page := inspect.getdoc(OWNERS[name])) and ">>> " in page


def test_each_module_says_what_it_is_for():
    pages = {short(f): ast.get_docstring(ast.parse(f.read_text(encoding="utf-8"))) for f in FILES}
    assert [name for name, page in pages.items() if len((page or "").split()) < 10] == []


def test_each_numeric_constant_is_explained():
    found = [(short(file), *each) for file in FILES for each in numeric_constants(file)]
    assert len(found) > 100 and [(file, names) for file, names, page in found if not page] == []


def test_no_two_numeric_constants_share_a_name():
    counts = Counter(n for file in FILES for names, _ in numeric_constants(file) for n in names)
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_files_and_names_that_the_manual_cites_exist():
    """A citation is a path below `acfem/`, which a colon and names may follow."""
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    cited = re.findall(r"`([\w/]+\.py)`((?:[:,] `[A-Za-z_.]+(?<!\.py)`)*)", pages)
    missing = []
    for path, names in cited:
        files = [file for file in (ROOT / "acfem" / path, ROOT / path) if file.exists()]
        text = files[0].read_text(encoding="utf-8") if files else ""
        words = re.findall(r"\w+", names)
        missing += [(path, w) for w in words if not re.search(rf"(def|class) {w}\b", text)]
        missing += [path] * ("/" in path and not files)
    assert len(cited) > 80 and missing == []
