"""The public interface is kept for ever, and imports go one way."""

import ast
import inspect
import subprocess
import sys
from functools import cached_property
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from cases import CRYSTAL, DIVACANCY, PAIR, ROOT

import acfem
from acfem.adaptivity.history import Step
from acfem.atomistics.engines.engine import Engine
from acfem.atomistics.far_field import LineDefect
from acfem.atomistics.potentials.pair_functionals import Potential
from acfem.atomistics.potentials.tabulated import TabulatedEAM
from acfem.continuum.conditions.supports_and_loads import Load
from acfem.load_paths.events import Event
from acfem.schemes.scheme import Scheme

FOLDERS = "solvers atomistics meshing io continuum schemes model results equilibrium estimators"
FOLDERS = [*FOLDERS.split(), "adaptivity", "load_paths", "drivers", "study", "coupling"]
"""A folder imports only from those before it."""
PINNED = Path(__file__).with_name("public_interface.txt")
# Users receive these, and never call their constructors.
RESULTS = (acfem.Model, acfem.Estimate, acfem.Run, acfem.LoadPath, Step, Event, TabulatedEAM)
HOOKS = {
    Scheme: "admit domain_size energy extent forces growth layout least_radius seamless "
    "takes_engines",
    Load: "density is_uniform term",
    Potential: "reach",
    Engine: "compute evaluate reach",
    acfem.Dirichlet: "held values",
    LineDefect: "alone embed",
    acfem.Lattice: "cell offsets reciprocal rounding",
}
EXAMPLES = {
    type(example): example
    for example in (
        CRYSTAL.lattice,
        CRYSTAL,
        PAIR,
        acfem.Dislocation((1, 1, 1)),
        DIVACANCY,
        acfem.discretise(DIVACANCY, acfem.QCE()),
    )
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(plain))


def internal(item, member):
    """What the package asks of the objects that users pass in. The API page does not list it."""
    return any(issubclass(item, kind) and member in names.split() for kind, names in HOOKS.items())


def interface():
    received = {item.__name__: item for item in (Step, Event, TabulatedEAM)}
    for name, item in ({name: getattr(acfem, name) for name in acfem.__all__} | received).items():
        if not callable(item):
            yield f"{name} = {item!r}"
            continue
        if inspect.isclass(item) and issubclass(item, Exception):
            yield f"{name} < {', '.join(base.__name__ for base in item.__bases__)}"
            continue
        yield name if item in RESULTS else name + signature(item)
        if inspect.isclass(item):
            stored = vars(EXAMPLES[item]) if item in EXAMPLES else ()
            for member in sorted({*dir(item), *stored, *getattr(item, "__dataclass_fields__", ())}):
                if not member.startswith("_") and not internal(item, member):
                    value = getattr(item, member, None)
                    method = callable(value) and not isinstance(value, cached_property)
                    yield f"{name}.{member}{signature(value) if method else ''}"


def test_the_public_interface_is_pinned():
    """A line of the pinned file may gain optional arguments at its end; it may never go."""
    assert list(interface()) == PINNED.read_text().splitlines()


def test_the_api_page_names_everything():
    """Each name is on one page of the reference, and in that page's row of the entry page."""
    entry = (ROOT / "docs" / "api.md").read_text(encoding="utf-8").splitlines()
    documented = []
    for page in (ROOT / "docs" / "reference").glob("*.rst"):
        names = page.read_text(encoding="utf-8").split(".. public::")[1].split()
        (row,) = [line for line in entry if f"(reference/{page.name})" in line]
        assert [name.removesuffix("()") for name in row.split("`")[1::2]] == names
        documented += names
    assert sorted(documented) == sorted([*acfem.__all__, "Step", "Event", "TabulatedEAM"])


def imports():
    """Each module of the package with each that it imports, anywhere, as tuples of names."""
    for file in (ROOT / "acfem").rglob("*.py"):
        module = file.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), ".".join(module[:-1]))
                for name in node.names if source.startswith("acfem") else ():
                    target = (*source.split("."), name.name)
                    yield module, target if ROOT.joinpath(*target[:-1]).is_dir() else target[:-1]


def test_a_folder_imports_only_from_those_before_it():
    assert sorted(FOLDERS) == sorted(file.parent.name for file in ROOT.glob("acfem/*/__init__.py"))
    pairs = {(a[1], b[1]) for a, b in imports() if a[1] in FOLDERS and b[1] in FOLDERS}
    assert len(pairs) > 50 and all(FOLDERS.index(a) >= FOLDERS.index(b) for a, b in pairs)


@pytest.mark.parametrize("depth", [2, 3, 4, 5])
def test_imports_have_no_circle(depth):
    """Neither among files, nor among the folders at any depth."""
    graph = TopologicalSorter()
    for module, imported in imports():
        if module[:depth] != imported[:depth]:
            graph.add(module[:depth], imported[:depth])
    assert len(list(graph.static_order())) > len(FOLDERS)


def test_the_tests_mirror_the_package():
    folders = {file.parent.relative_to(ROOT / "tests") for file in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (ROOT / "acfem" / folder).is_dir()] == []
    assert {folder.parts[0] for folder in folders if folder.parts} == set(FOLDERS) - {"coupling"}


def test_importing_loads_no_heavy_library():
    script = "import sys, acfem; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "skfem" in loaded
    assert not {"matplotlib", "pyamg", "tqdm"} & set(loaded)


def test_importing_postpones_what_scipy_does_not_use_and_leaves_numpy_as_it_was():
    script = (
        "import sys, acfem, numpy; assert 'numpy.f2py' not in sys.modules\n"
        "assert numpy.testing is sys.modules['numpy.testing'] and numpy.f2py.get_include()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_importing_leaves_the_garbage_collector_as_it_was():
    state = "print(gc.isenabled(), gc.get_freeze_count() > 10_000)"
    for before, expected in ("pass", "True False"), ("gc.disable()", "False False"):
        script = f"import gc; {before}; import acfem; {state}"
        assert (
            subprocess.check_output([sys.executable, "-c", script], text=True).strip() == expected
        )
