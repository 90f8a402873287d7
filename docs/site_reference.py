"""A Sphinx extension that writes the API reference from the docstrings.

The directive `.. public:: NAME ...` documents these names, each with exactly the members that
tests/public_interface.txt pins. A public name in backticks, on any page, links to its entry.
"""

import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.docutils import SphinxDirective

import acfem
from acfem.adaptivity.history import Step
from acfem.atomistics.potentials.tabulated import TabulatedEAM
from acfem.load_paths.events import Event

PINNED_FILE = Path(__file__).resolve().parent.parent / "tests" / "public_interface.txt"
PINNED = dict(re.findall(r"^([\w.]+)(.*)$", PINNED_FILE.read_text("utf-8"), re.M))
"""Each public name and member, with its signature. That of a result or an attribute is empty."""
OBJECTS = {name: getattr(acfem, name) for name in acfem.__all__}
OBJECTS |= {item.__name__: item for item in (Step, Event, TabulatedEAM)}
AMBIGUOUS = set(re.findall(r"[.( ]([a-z]\w*)", "\n".join(map("".join, PINNED.items()))))
"""Arguments and members. A bare `load` or `estimate` need not mean the function of that name."""


def module_of(name):
    return "acfem" if name in acfem.__all__ else OBJECTS[name].__module__


def section(title, text):
    """The match of a section of a NumPy-style docstring, whose first group is the body."""
    return re.search(rf"^{title}\n-+\n(.*?)(?=^\S[^\n]*\n---+$|\Z)", text, re.M | re.S)


def entries(cls, title):
    """The type and the text of each name in that section of a class's docstring, or its bases'."""
    found = {}
    for base in reversed(cls.__mro__):
        if match := section(title, inspect.cleandoc(base.__doc__ or "") + "\n"):
            for names, kind, text in re.findall(
                r"^(\w[\w, ]*?)(?: *: *(.*))?\n((?: .*\n|\n)*)", match[1], re.M
            ):
                found |= dict.fromkeys(names.split(", "), (kind, textwrap.dedent(text).strip()))
    return found


def member_entry(name, member):
    """Each member appears once, whether its own docstring or its class's describes it."""
    cls = OBJECTS[name]
    value = getattr(cls, member, None)
    if PINNED[f"{name}.{member}"]:
        return f".. automethod:: {member}"
    kind, text = entries(cls, "Attributes").get(member, ("", ""))
    if isinstance(value, property | cached_property):
        if len(inspect.getdoc(value) or "") > len(text):
            return f".. autoproperty:: {member}"
    elif not text:
        kind, text = entries(cls, "Parameters").get(member, ("", ""))
    text = f"{text}\n\n:Type: {kind}" if kind else text
    return f".. py:attribute:: {member}\n\n{textwrap.indent(text, '   ')}"


def about(constant):
    """The string that follows a constant in `acfem.units`."""
    lines = ModuleAnalyzer.for_module("acfem.units").find_attr_docs()["", constant]
    return "\n".join(lines)


def entry(name):
    item = OBJECTS[name]
    head = f".. currentmodule:: {module_of(name)}\n\n"
    if not callable(item):
        value = f":value: {item!r}"
        return f"{head}.. py:data:: {name}\n   {value}\n\n{textwrap.indent(about(name), '   ')}"
    if not inspect.isclass(item):
        return f"{head}.. autofunction:: {name}"
    if issubclass(item, Exception):
        bases = " and ".join(f"`{base.__name__}`" for base in item.__bases__)
        return f"{head}.. autoexception:: {name}\n\n   :Derives from: {bases}"
    members = [key.split(".")[1] for key in PINNED if key.startswith(f"{name}.")]
    members.sort(key=lambda member: bool(PINNED[f"{name}.{member}"]))  # attributes, then methods
    body = "\n\n".join(member_entry(name, member) for member in members)
    return f"{head}.. autoclass:: {name}\n\n{textwrap.indent(body, '   ')}"


class Public(SphinxDirective):
    """A table of the names with their first sentences, and then their entries."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self):
        self.env.note_dependency(str(PINNED_FILE))
        names = self.arguments[0].split()
        listed = [name for name in names if callable(OBJECTS[name])]  # a constant has no docstring
        rows = "".join(f"   ~{module_of(name)}.{name}\n" for name in listed)
        table = f".. autosummary::\n   :nosignatures:\n\n{rows}"
        return self.parse_text_to_nodes("\n\n".join([table, *map(entry, names)]))


def drop_attributes(app, what, name, item, options, lines):
    """`member_entry` shows a class's Attributes section. An exception keeps its own."""
    text = "\n".join(lines)
    if what == "class" and (match := section("Attributes", text)):
        lines[:] = (text[: match.start()] + text[match.end() :]).split("\n")


def drop_constructor(app, what, name, item, options, signature, returns):
    """Users receive results, and never call their constructors."""
    if what == "class" and signature and not PINNED[item.__name__]:
        return "", None
    return None


def link_public_names(app, doctree):
    """Code links to its entry, and so does a return type, which napoleon sets in italics."""
    for node in list(doctree.findall(lambda n: isinstance(n, nodes.literal | nodes.emphasis))):
        match = re.fullmatch(r"(acfem\.)?([\w.]+)(\(.*\))?", node.astext())
        if not match or match[2] not in PINNED or match[0] in AMBIGUOUS:
            continue
        if isinstance(node.parent, nodes.reference | addnodes.pending_xref | nodes.title):
            continue
        target = f"{module_of(match[2].split('.')[0])}.{match[2]}"
        link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target)
        node.parent.replace(node, link)
        link += node


def unlink_shapes(app, doctree):
    """In the type "ndarray, shape (d, n)", Sphinx would take `d` for `FinnisSinclair.d`."""
    for link in list(doctree.findall(addnodes.pending_xref)):
        if link.get("refdomain") == "py" and link["reftype"] == "class":
            name = link["reftarget"].removeprefix("acfem.")
            if not inspect.isclass(OBJECTS.get(name)):
                link.parent.replace(link, link.children)


def setup(app):
    app.add_directive("public", Public)
    app.connect("autodoc-process-docstring", drop_attributes, priority=400)  # before napoleon
    app.connect("autodoc-process-signature", drop_constructor)
    app.connect("doctree-read", link_public_names)
    app.connect("doctree-read", unlink_shapes)
    return {"parallel_read_safe": True}
