"""Checkpoints: versioned netCDF files, replaced atomically. ``docs/formats.md`` has the layout."""

import glob
import hashlib
import json
import os
import re
import time
import uuid
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..aliases import Array
from ..errors import warn
from ..estimators import Problem
from .execution import Chain
from .fingerprint import alike, fingerprint
from .state import ChainState

FORMAT, VERSION = "qnmh-framework checkpoint", 1
LARGEST_SHARE_OF_TIME = 0.05


class Stored(NamedTuple):
    decisions: dict[str, Any]  # what was settled before the chains set out
    chains: list[Chain]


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
        rows = np.where(np.isnan(problem._rows), np.inf, problem._rows + 0.0).astype("<f8")
        self.identity = {
            "data": hashlib.sha256(rows.tobytes()).hexdigest(),
            "parameters": [[name, list(p.shape)] for name, p in problem._layout.free.items()],
            **{name: settings_of(value) for name, value in settings.items()},
        }
        self.model, self.next_save = fingerprint(problem), 0.0

    def _refuse(self, reason: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} {reason}. It is untouched; use another path."
        )

    def load(self) -> Stored | None:
        import h5netcdf

        for draft in self.path.parent.glob(f".{glob.escape(self.path.name)}.*.draft"):
            draft.unlink(missing_ok=True)  # left by a process that was killed while saving
        if not self.path.exists() or self.path.stat().st_size == 0:
            return None
        try:
            with h5netcdf.File(self.path, "r") as file:
                header = dict(file.attrs)
                readable = header.get("format") == FORMAT and header["format_version"] <= VERSION
                chains = (
                    [_read(file[f"chain_{k}"]) for k in range(len(file.groups))] if readable else []
                )
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise self._refuse(f"is damaged, or is not a checkpoint ({error})") from error
        if header.get("format") != FORMAT:
            raise self._refuse("is some other netCDF file, not a checkpoint")
        if not readable:
            raise self._refuse(
                f"has format version {header['format_version']}: upgrade qnmh-framework"
            )
        for name, stored in json.loads(header["identity"]).items():
            given = self.identity[name]
            if not _agree(stored, given) and not (name == "seed" and given is None):
                values = "" if name == "data" else f" ({stored} there, {given} here)"
                raise self._refuse(
                    f"is of a run with other settings or data: {name} differs{values}"
                )
        if not alike(np.atleast_1d(header["model_fingerprint"]), self.model):
            raise self._refuse("is of another model: a prior, a fixed value or a method differs")
        return Stored(json.loads(header["decisions"]), chains)

    def save(self, stored: Stored) -> None:
        import h5netcdf

        start, draft = (
            time.perf_counter(),
            self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex}.draft"),
        )
        try:
            with draft.open("w+b") as stream:
                with h5netcdf.File(stream, "w") as file:
                    file.attrs.update(
                        format=FORMAT,
                        format_version=VERSION,
                        identity=json.dumps(self.identity | {"seed": stored.decisions["seed"]}),
                        decisions=json.dumps(stored.decisions),
                        model_fingerprint=self.model,
                    )
                    for k, chain in enumerate(stored.chains):
                        _write(file.create_group(f"chain_{k}"), chain, self.size)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        self.next_save = start + (time.perf_counter() - start) / LARGEST_SHARE_OF_TIME

    def keep(self, stored: Stored, *, now: bool = False) -> None:
        """Save if it is time to. A full disk must not cost the draws that are in memory."""
        if now or time.perf_counter() > self.next_save:
            try:
                self.save(stored)
            except OSError as error:
                self.next_save = time.perf_counter() + 60
                warn(f"The checkpoint {self.path} was not updated: {error}.", UserWarning)


def _write(group: Any, chain: Chain, size: int) -> None:
    if chain.state is None:
        return
    fields = attrs.asdict(chain.state, recurse=False) | {"records": chain.records(size)}
    fields["rng"] = chain.state.rng.bit_generator.state
    arrays: dict[str, Array] = {k: v for k, v in fields.items() if isinstance(v, np.ndarray)}
    group.attrs["state"] = json.dumps({k: v for k, v in fields.items() if k not in arrays})
    for name, array in arrays.items():
        if array.size:
            sides = {f"{name}_dim_{axis}": side for axis, side in enumerate(array.shape)}
            group.dimensions.update(sides)
            group.create_variable(name, tuple(sides), data=array, fletcher32=True)


def _read(group: Any) -> Chain:
    if "state" not in group.attrs:
        return Chain()
    fields = json.loads(group.attrs["state"]) | {k: v[...] for k, v in group.variables.items()}
    rng = np.random.Generator(np.random.PCG64(0))
    rng.bit_generator.state = fields.pop("rng")
    parts = [fields.pop("records")] if "records" in fields else []
    return Chain(ChainState(rng=rng, **fields), parts)
