"""Every public function and class has a full docstring, a place on a page, and examples that run.

Docstrings are in NumPy's style. An entry under Parameters is a bare name, or several with commas,
since the types come from the annotations. An entry under Returns or Yields is a type, and one under
Raises or Warns is a class. Each has its description indented below it. Examples may use ``np`` and
``qn`` without importing them, ``...`` stands for any output, and spacing is ignored.
"""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import qnmh_framework as qn

PAGES = Path(__file__).parents[1] / "docs" / "reference"
HEADING = re.compile(r"^(\S.*)\n-{3,}$", re.MULTILINE)
LISTS = ["Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns"]
SECTIONS = [*LISTS, "See Also", "Notes", "References", "Examples"]


def exported(module, prefix=""):
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from exported(thing, f"{name}.")
        else:
            yield prefix + name, thing


def documented_methods(cls):
    """An override without a docstring is described by its base class."""
    for name in list(vars(cls)):  # reading annotations adds their cache to the class
        member = getattr(cls, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        if is_method and member.__doc__ and not name.startswith("_"):
            yield name, member


# A base class that the package exports too is listed once, under its module's name.
HOMES = {thing: name for name, thing in sorted(exported(qn), key=lambda pair: "." in pair[0])}
PUBLIC = {name if "." in name else f"qn.{name}": thing for thing, name in HOMES.items()}
METHODS = {
    f"{name}.{key}": method
    for name, cls in PUBLIC.items()
    if inspect.isclass(cls)
    for key, method in documented_methods(cls)
}
EVERYTHING = PUBLIC | METHODS
MODULES = {name: getattr(qn, name) for name in qn.__all__ if inspect.ismodule(getattr(qn, name))}
EXAMPLES = {
    name: thing.__doc__
    for name, thing in (EVERYTHING | MODULES).items()
    if ">>> " in (thing.__doc__ or "")
}


def sections(thing):
    """The text under each heading, with the opening under the empty name."""
    parts = HEADING.split(inspect.cleandoc(thing.__doc__ or ""))
    return dict(zip(["", *parts[1::2]], (part.strip("\n") for part in parts[::2]), strict=True))


def entries(section):
    """Each line at the margin, with the indented text below it."""
    return re.findall(r"^(\S.*)((?:\n(?: .*)?$)*)", section, re.MULTILINE)


def arguments(thing):
    if inspect.isclass(thing) and (
        getattr(thing, "_is_protocol", False)
        or (issubclass(thing, BaseException) and not inspect.isfunction(thing.__init__))
    ):
        return []
    return [name for name in inspect.signature(thing).parameters if name != "self"]


def returns_something(thing):
    if inspect.isclass(thing):
        return False
    return inspect.signature(thing).return_annotation not in (None, "None")


def faults(thing, needs_example):
    found = sections(thing)
    if not found.pop(""):
        yield "it has no summary"
    if list(found) != [name for name in SECTIONS if name in found]:
        yield f"its sections {list(found)} are not among {SECTIONS}, in that order"
    for name in LISTS:
        for head, description in entries(found.get(name, "")):
            if not description.strip():
                yield f"{head!r} under {name} has no indented description"
    named = [
        name.lstrip("\\*")
        for head, _ in entries(found.get("Parameters", ""))
        for name in head.split(", ")
    ]
    if named != arguments(thing):
        yield f"Parameters has {named}, but the signature has {arguments(thing)}"
    if returns_something(thing) != bool(found.keys() & {"Returns", "Yields"}):
        yield "it must have Returns or Yields if, and only if, it returns something"
    if needs_example and ">>> " not in found.get("Examples", ""):
        yield "it has no example"


@pytest.mark.parametrize("name", EVERYTHING)
def test_the_docstring_is_complete(name):
    assert list(faults(EVERYTHING[name], needs_example=name in PUBLIC)) == []


@pytest.mark.parametrize("module", ["qn", *MODULES])
def test_the_page_lists_and_describes_each_name(module):
    page = (PAGES / f"{module}.md").read_text()
    names = sorted(name.partition(".")[2] for name in PUBLIC if name.startswith(f"{module}."))
    assert sorted(re.findall(r"^   (\w+)$", page, re.MULTILINE)) == names
    assert sorted(re.findall(r"auto(?:function|class|exception):: (\w+)", page)) == names


def failures(name, text):
    """Run a docstring's examples, and return doctest's report."""
    examples = doctest.DocTestParser().get_doctest(text, {"np": np, "qn": qn}, name, None, None)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    report = []
    doctest.DocTestRunner(verbose=False, optionflags=flags).run(examples, out=report.append)
    return "".join(report)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    report = failures(name, EXAMPLES[name])
    plt.close("all")
    if report:
        pytest.fail(report, pytrace=False)


SOUND = """Double a number.

Parameters
----------
x
    The number.

Returns
-------
float
    Twice as much.

Examples
--------
>>> 2 * 2
4
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Double a number.", ""),
        ("x\n", "y\n"),
        ("x\n", "x, y\n"),
        ("x\n", "x : float\n"),
        ("    The number.\n", ""),
        ("Returns", "Notes"),
        ("Examples", "Example"),
        (">>> ", ""),
        ("4", "5"),
    ],
)
def test_a_planted_fault_is_found(old, new):
    def double(x) -> float: ...

    def is_sound(text):
        double.__doc__ = text
        return not list(faults(double, needs_example=True)) and not failures("double", text)

    assert is_sound(SOUND)
    assert not is_sound(SOUND.replace(old, new))
