"""An estimator as plain data, and back. A stored file names a class, but never imports one."""

from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from ..registry import registered_class
from .base import LikelihoodEstimator

type Setting = bool | int | float | str | None


def plain_settings(estimator: LikelihoodEstimator) -> dict[str, Setting]:
    """The arguments of its constructor that JSON can hold."""
    found: dict[str, Setting] = {}
    for field in attrs.fields(type(estimator)):
        value = getattr(estimator, field.name)
        value = value.item() if isinstance(value, np.generic) else value
        if field.init and isinstance(value, Setting.__value__):
            found[field.alias] = value
    return found


def _subclasses(base: type[LikelihoodEstimator]) -> Iterator[type[LikelihoodEstimator]]:
    """The latest first, since a notebook's cell may have defined a class several times."""
    for kind in reversed(base.__subclasses__()):
        yield kind
        yield from _subclasses(kind)


def recall(class_name: str, settings: Mapping[str, Setting]) -> LikelihoodEstimator | None:
    """Build it, if the class is registered or already defined, and takes these settings."""
    defined = (kind for kind in _subclasses(LikelihoodEstimator) if kind.__name__ == class_name)
    kind = (
        registered_class("estimators", class_name)
        or registered_class("candidates", class_name)
        or next(defined, None)
    )
    try:
        return None if kind is None else kind(**settings)
    except Exception:  # it may need more than a file can hold
        return None
