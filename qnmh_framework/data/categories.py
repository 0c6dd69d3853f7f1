"""Inputs that are categories. The model gets their codes, which mean the same in every call."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..aliases import Array
from .remedies import SURELY_A_DATE, is_written_number

Categories = list[str] | None  # of a column, in the order of their codes; None if it has numbers
CATEGORIES = "categories"  # an attribute of a result's inputs


def _is_a_name(category: object) -> bool:
    """Numbers stand for themselves, even as text, so a column that has any gets no codes."""
    if not isinstance(category, str):
        return isinstance(category, pd.Interval)
    number = is_written_number(category) or category.lower() == "nan"
    return not (number or SURELY_A_DATE.search(category))


def with_codes(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Categories]]:
    """With codes in each categorical column of names, and NaN for its gaps."""
    table, found = table.copy(deep=False), []
    for place, dtype in enumerate(table.dtypes):
        coded = isinstance(dtype, pd.CategoricalDtype) and all(map(_is_a_name, dtype.categories))
        found.append(list(map(str, dtype.categories)) if coded else None)
        if coded:
            codes = table.iloc[:, place].cat.codes.to_numpy()
            table.isetitem(place, np.where(codes < 0, np.nan, codes))
    return table, found


def recoded(codes: Array, own: Categories, fitted: Categories, name: str) -> Array:
    """A column with the codes that its categories had in the fit."""
    if own is None or own == fitted:
        return codes
    if fitted is None:
        raise ValueError(
            f"{name} has the categories {own} where the fit had numbers. Give the numbers that "
            "stood for them, with .map({category: number})."
        )
    found, places = codes.copy(), {category: code for code, category in enumerate(fitted)}
    for code, category in enumerate(own):
        if (rows := codes == code).any():
            if category not in places:
                raise ValueError(
                    f"{name} has the category {category!r}, but the fit had only {fitted}. Use "
                    "one of those, or fit again with all of them as the column's categories."
                )
            found[rows] = places[category]
    return found


def category_attributes(categories: list[Categories]) -> dict[str, str]:
    """What a result must keep for :func:`recoded`."""
    return {CATEGORIES: json.dumps(categories)} if any(categories) else {}


def stored_categories(attributes: Mapping[Any, Any], columns: int) -> list[Categories]:
    """Undo :func:`category_attributes`. Users' own arrays may have an attribute of that name."""
    try:
        found = json.loads(attributes[CATEGORIES])
    except KeyError, TypeError, ValueError:
        return []
    fits = isinstance(found, list) and len(found) == columns
    return found if fits and all(isinstance(each, list | None) for each in found) else []
