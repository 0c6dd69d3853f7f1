"""The public names and signatures, and the direction of imports.

A released line of ``interface.txt`` must keep working. To add lines, run this file as a script.
"""

import ast
import inspect
from importlib.metadata import version
from pathlib import Path

import qnmh_framework as qn

LISTING = Path(__file__).with_name("interface.txt")
LAYERS = [
    *("aliases", "errors", "settings", "registry", "kernels", "standins", "data", "distributions"),
    *("models", "compiler", "estimators", "corrections", "hessians", "proposals", "results"),
    *("sampling", "sampler", "plots", "testing", "__init__"),
]


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def describe(name, thing):
    if inspect.ismodule(thing):
        return [
            line for key in thing.__all__ for line in describe(f"{name}.{key}", getattr(thing, key))
        ]
    if not inspect.isclass(thing):
        return [name + signature(thing)]
    if issubclass(thing, BaseException):
        return [f"{name}: {thing.__base__.__name__}"]
    ours = [base for base in thing.__mro__ if base.__module__.startswith("qnmh_framework")]
    members = {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}
    lines = [name + signature(thing)]
    for key in sorted(key for key in members if not key.startswith("_")):
        member = getattr(thing, key, None)
        lines.append(f"{name}.{key}{signature(member) if inspect.isfunction(member) else ''}")
    return lines


def test_the_public_interface():
    assert describe("qn", qn) == LISTING.read_text().splitlines()
    assert qn.__version__ == version("qnmh-framework")


def imported_layers(path, package):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == len(path.relative_to(package).parts):
            yield from [node.module.split(".")[0]] if node.module else (a.name for a in node.names)


def test_imports_run_one_way():
    package = Path(qn.__file__).parent
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        used = set(imported_layers(path, package))
        assert used <= set(LAYERS[: LAYERS.index(own)]), path
        if own in ("corrections", "hessians", "proposals"):
            assert not used & {"models", "estimators", "compiler", "data"}, path


if __name__ == "__main__":
    LISTING.write_text("\n".join(describe("qn", qn)) + "\n")
