"""Checkpoints: versioned netCDF files, replaced atomically. ``docs/formats.md`` has the layout."""

import contextlib
import glob
import hashlib
import json
import os
import re
import time
import uuid
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..aliases import Array
from ..errors import warn
from ..estimators import Problem
from .execution import Chain
from .identity import Identity, format_1
from .identity.expressions import tracer_digest
from .storage import as_json, read_chain, read_identity, write_chain, write_identity

FORMAT, VERSION = "qnmh-framework checkpoint", 2
LARGEST_SHARE_OF_TIME, SECONDS_AFTER_FAILURE = 0.05, 60.0
DRAWN_SEEDS = 2**31  # format 1 drew up to 2**63; the same generator now gives the remainder


class Stored(NamedTuple):
    decisions: dict[str, Any]  # what was settled before the chains set out
    chains: list[Chain]


class _Contents(NamedTuple):
    settings: dict[str, Any]
    model: Identity | Array  # format 1 has a fingerprint
    stored: Stored


def _read(file: Any) -> _Contents:
    version, groups = int(file.attrs["format_version"]), list(file.groups)
    count = sum(name.startswith("chain_") for name in groups)
    chains = [read_chain(file[f"chain_{k}"]) for k in range(count)]
    decisions = {"begun_in_format": version} | json.loads(file.attrs["decisions"])
    model = (
        np.atleast_1d(file.attrs["model_fingerprint"])
        if version == 1
        else read_identity(file["model"])
    )
    return _Contents(json.loads(file.attrs["identity"]), model, Stored(decisions, chains))


def settings_of(component: Any) -> Any:
    """A component as JSON: its class and its settings."""
    if attrs.has(type(component)):
        fields = {
            f.name: settings_of(getattr(component, f.name)) for f in attrs.fields(type(component))
        }
        return {"class": type(component).__name__, **fields}
    if isinstance(component, np.ndarray | np.generic):
        return settings_of(component.tolist())
    if isinstance(component, list | tuple):
        return [settings_of(part) for part in component]
    if component is None or isinstance(component, bool | int | float | str):
        return component if component == component else None
    return re.sub(r" at 0x\w+", "", repr(component))


def _agree(stored: Any, given: Any) -> bool:
    """Settings that a later release adds do not count against an older file."""
    if isinstance(stored, dict) and isinstance(given, dict):
        return all(key in given and _agree(value, given[key]) for key, value in stored.items())
    return bool(stored == given)


class Checkpoint:
    def __init__(self, path: Any, problem: Problem, settings: dict[str, Any]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}.")
        self.path, self.size = Path(path).expanduser().resolve(), problem.size
        if not self.path.parent.is_dir() or self.path.is_dir():
            raise ValueError(f"checkpoint must name a file in a folder that exists, not {path}.")
        rows = np.where(np.isnan(problem.rows), np.inf, problem.rows + 0.0).astype("<f8")
        self.settings = {
            "data": hashlib.sha256(rows.tobytes()).hexdigest(),
            "parameters": [[name, list(p.shape)] for name, p in problem.parameters.free.items()],
            **{name: settings_of(value) for name, value in settings.items()},
        }
        self.problem, self.estimator, self.next_save = problem, settings.get("estimator"), 0.0
        self.model: Identity | None = None  # the file's own, or else made when it is first saved

    def _refuse(self, reason: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} {reason}. It is untouched; use another path."
        )

    def load(self) -> Stored | None:
        import h5netcdf

        for draft in self.path.parent.glob(f".{glob.escape(self.path.name)}.*.draft"):
            with contextlib.suppress(OSError):
                draft.unlink()  # left by a process that was killed while saving
        if not self.path.exists() or self.path.stat().st_size == 0:
            return None
        try:
            with h5netcdf.File(self.path, "r") as file:
                name, version = file.attrs.get("format"), file.attrs.get("format_version")
                contents = _read(file) if name == FORMAT and version <= VERSION else None
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise self._refuse(f"is damaged, or is not a checkpoint ({error})") from error
        if name != FORMAT:
            raise self._refuse("is some other netCDF file, not a checkpoint")
        if contents is None:
            raise self._refuse(f"has format version {version}: upgrade qnmh-framework")
        self._require_settings(contents)
        self._require_model(contents)
        return contents.stored

    def _require_settings(self, contents: _Contents) -> None:
        for name, stored in contents.settings.items():
            given = self.settings.get(name)
            if name == "seed":
                old = contents.stored.decisions["begun_in_format"] == 1
                if given is None or (old and given == stored % DRAWN_SEEDS):
                    continue
            if not _agree(stored, given):
                values = "" if name == "data" else f" ({stored} there, {given} here)"
                raise self._refuse(
                    f"is of a run with other settings or data: {name} differs{values}"
                )

    def _require_model(self, contents: _Contents) -> None:
        model, (decisions, chains) = contents.model, contents.stored
        if isinstance(model, Identity):
            difference = model.difference(self.problem)
            self.model = model if model.tracer == tracer_digest() else None
        else:
            states = [chain.state for chain in chains if chain.state]
            difference = format_1.difference(self.problem, model, states, self.estimator, decisions)
        if difference:
            raise self._refuse(f"is of another model: {difference}")

    def save(self, stored: Stored) -> None:
        import h5netcdf

        self.model = self.model or Identity.of(self.problem, lasting=True)
        start = time.perf_counter()
        draft = self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex}.draft")
        try:
            with draft.open("w+b") as stream:
                with h5netcdf.File(stream, "w") as file:
                    file.attrs.update(
                        format=FORMAT,
                        format_version=VERSION,
                        identity=as_json(self.settings | {"seed": stored.decisions["seed"]}),
                        decisions=as_json({"begun_in_format": VERSION} | stored.decisions),
                    )
                    write_identity(file.create_group("model"), self.model)
                    for k, chain in enumerate(stored.chains):
                        write_chain(file.create_group(f"chain_{k}"), chain, self.size)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        self.next_save = start + (time.perf_counter() - start) / LARGEST_SHARE_OF_TIME

    def keep(self, stored: Stored, *, now: bool = False) -> None:
        """Save if it is time to. No failure to do so may cost the draws that are in memory."""
        if now or time.perf_counter() > self.next_save:
            try:
                self.save(stored)
            except Exception as error:
                self.next_save = time.perf_counter() + SECONDS_AFTER_FAILURE
                reason = str(error) or type(error).__name__
                try:
                    warn(f"The checkpoint {self.path} was not updated: {reason}.", UserWarning)
                except UserWarning as warning:  # a filter has made warnings errors
                    warnings.showwarning(warning, UserWarning, __file__, 0)
