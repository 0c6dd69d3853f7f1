"""Components by name, through entry points. A plugin is imported only when it is asked for."""

import functools
from importlib.metadata import EntryPoint, entry_points

from .errors import warn
from .settings import suggest

DISTRIBUTION = "qnmh-framework"
# As in pyproject.toml. A vendored or frozen copy has no metadata to read them from.
ESTIMATORS = {  # from the most specialised to the most general
    "kalman": "Kalman",
    "discrete": "DiscreteFilter",
    "guided": "GuidedFilter",
    "tabulated": "TabulatedFilter",
    "marginal": "MarginalFilter",
    "bootstrap": "BootstrapFilter",
}
BUILT_IN = {
    "models": {
        "lgss": "LinearGaussian",
        "sv": "StochasticVolatility",
        "sv-leverage": "LeverageVolatility",
    },
    "estimators": ESTIMATORS,
    "candidates": ESTIMATORS,  # those that a sampler may choose by itself
    "hessians": {
        "damped-lbfgs": "DampedLBFGS",
        "bfgs": "BFGS",
        "sr1": "SR1",
        "least-squares": "LeastSquares",
        "geometric-mean": "GeometricMean",
    },
    "proposals": {"pmh0": "RandomWalk", "pmh1": "Langevin", "qn": "QuasiNewton"},
    "corrections": {"flip": "Flip", "regularise": "Regularise", "hybrid": "Hybrid"},
    "kernels": {"local": "LocalStep", "independence": "IndependenceSampler"},
    "moves": {"jumps": "Jumps", "metropolis": "Metropolis"},
}
MODULES = {"candidates": "estimators", "kernels": "moves"}  # where built-ins are, if elsewhere


@functools.cache
def _entries(family: str) -> dict[str, list[EntryPoint]]:
    group, module = f"qnmh_framework.{family}", MODULES.get(family, family)
    found = {
        name: [EntryPoint(name, f"{__package__}.{module}:{kind}", group)]
        for name, kind in BUILT_IN[family].items()
    }
    for entry in entry_points(group=group):
        if _owner(entry) != DISTRIBUTION:
            found.setdefault(entry.name, []).append(entry)
    return found


def _owner(entry: EntryPoint) -> str:
    return entry.dist.name.replace("_", "-") if entry.dist else DISTRIBUTION


def _find(family: str, name: str) -> EntryPoint:
    if name not in _entries(family):
        _entries.cache_clear()  # it may have been installed since the last look
    entries = _entries(family).get(name)
    if not entries:
        raise ValueError(
            f"None of the {family} is named {name!r}. {suggest(name, sorted(_entries(family)))}"
        )
    if len({entry.value for entry in entries}) == 1:
        return entries[0]
    clash = f"The name {name!r} is claimed by {' and '.join(sorted(map(_owner, entries)))}."
    for entry in entries:
        if _owner(entry) == DISTRIBUTION:
            warn(f"{clash} Using the built-in; pass an instance to get the other.", UserWarning)
            return entry
    raise ValueError(f"{clash} Pass an instance instead of the name, or uninstall one of them.")


def plugin_names(family: str) -> list[str]:
    """The names that other packages have added to a family, in alphabetical order."""
    return sorted(set(_entries(family)) - set(BUILT_IN[family]))


def registered_class(family: str, class_name: str) -> type | None:
    """The class of that name in a family, if there is one. Only its own module is imported."""
    for entries in _entries(family).values():
        for entry in entries:
            if entry.attr == class_name:
                return entry.load()
    return None


def resolve[Component](family: str, base: type[Component], component: object) -> Component:
    """Return the instance of ``base`` that a name stands for, or the instance itself."""
    if isinstance(component, base):
        return component
    if isinstance(component, type) and issubclass(component, base):
        raise TypeError(f"Pass an instance, {component.__name__}(), not the class itself.")
    if not isinstance(component, str):
        raise TypeError(f"Expected a {base.__name__} or the name of one, not {component!r}.")
    entry = _find(family, component)
    plugin = f"The plugin {component!r} ({entry.value}, from {_owner(entry)})"
    try:
        instance = entry.load()()
    except Exception as error:
        raise ValueError(f"{plugin} failed to load: {error!r}. Mend or uninstall it.") from error
    if not isinstance(instance, base):
        raise TypeError(f"{plugin} is not a subclass of {base.__name__}.")
    return instance
