"""Checkpoints: versioned netCDF files with a digest. ``docs/formats.md`` has the layout."""

from __future__ import annotations

import errno
import hashlib
import io
import json
import os
import re
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..aliases import Array
from ..chains.plan import Decisions
from ..chains.records import ChainHistory
from ..errors import warn
from ..estimators import Problem
from ..identity import Identity
from ..identity.expressions import tracer_digest
from . import format_1, migration, old_states
from .sealed_file import SealedFile
from .storage import as_json, read_chain, read_identity, write_chain, write_identity
from .unsealed import require_sound

if TYPE_CHECKING:
    from h5netcdf import File

FORMAT, VERSION = "qnmh-framework checkpoint", 4
FIRST_SEALED, FIRST_ENSEMBLE = 3, 4
PASSING_FAULTS = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO
LARGEST_SHARE_OF_TIME, SECONDS_AFTER_FAILURE = 0.05, 60.0
# So that a result with one can be saved as netCDF3. Format 1 drew seeds up to 2**63, where the same
# generator now gives the remainder.
DRAWN_SEEDS = 2**31
MISREAD_LIMITS = (
    "This run cannot be trusted: it began under a release that did not see that rounding had moved "
    "some readings off their limit, so its first draws are of another posterior. Begin it again, "
    "with a new checkpoint."
)


@attrs.frozen(eq=False)
class Stored:
    """How far a run has come."""

    decisions: Decisions
    chains: list[ChainHistory]


@attrs.frozen(eq=False)
class _Contents:
    """A file, in today's terms."""

    settings: dict[str, Any]  # JSON
    model: Identity | Array  # format 1 has a fingerprint
    stored: Stored


def _read(file: File) -> _Contents:
    settings = {"move": None, "hessian": None} | json.loads(file.attrs["identity"])
    if (settings["move"] or {}).get("class") == "Jumps":
        settings["move"].setdefault("proposal", None)
    count = sum(name.startswith("chain_") for name in file.groups)
    groups = [file[f"chain_{k}"] for k in range(count)]
    if file.attrs["format_version"] == 1:
        decisions = migration.read_decisions(file.attrs["decisions"])
        stored = Stored(decisions, list(map(migration.read_chain, groups)))
        return _Contents(settings, np.atleast_1d(file.attrs["model_fingerprint"]), stored)
    stored = Stored(Decisions(**json.loads(file.attrs["decisions"])), list(map(read_chain, groups)))
    return _Contents(settings, read_identity(file["model"]), stored)


def settings_of(component: Any) -> object:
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


def _digest(numbers: Array) -> str:
    plain = np.where(np.isnan(numbers), np.inf, numbers + 0.0).astype("<f8")
    return hashlib.sha256(plain.tobytes()).hexdigest()


def _agree(stored: object, given: object) -> bool:
    """Settings that a later release adds do not count against an older file."""
    if isinstance(stored, dict) and isinstance(given, dict):
        return all(key in given and _agree(value, given[key]) for key, value in stored.items())
    return bool(stored == given)


class Checkpoint:
    """A path, and the run that may use it: this problem, with these stated settings."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        problem: Problem,
        settings: dict[str, Any],
        *,
        drawn_seed: bool,
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}.")
        self.path = Path(path).expanduser().resolve()
        if not self.path.parent.is_dir() or self.path.is_dir():
            raise ValueError(f"checkpoint must name a file in a folder that exists, not {path}.")
        self.file, fields = SealedFile(self.path), problem.calls.fields
        given = problem.rows[:, : fields.u.stop].copy()
        given[:, fields.y] = problem.y  # before a rounded reading was put back on its limit
        self.settings = {
            "data": _digest(given),
            "parameters": [[name, list(p.shape)] for name, p in problem.parameters.free.items()],
            **{name: settings_of(value) for name, value in settings.items()},
        }
        if "dt" in problem.calls.clock.read:
            self.settings["times"] = _digest(problem.rows[:, fields.dt])
        self.problem, self.estimator, self.next_save = problem, settings.get("estimator"), 0.0
        self.drawn_seed = drawn_seed  # from a generator, or from nothing
        self.model: Identity | None = None  # the file's own, or else made when it is first saved

    def _refuse(self, reason: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} {reason}. It is untouched; use another path."
        )

    def load(self) -> Stored | None:
        import h5netcdf

        try:
            if (found := self.file.read()) is None:
                return None
            if not found.sealed:  # an older format, unless it is the seal that is damaged
                require_sound(found.content)
            with h5netcdf.File(io.BytesIO(found.content), "r") as file:
                name, version = file.attrs.get("format"), file.attrs.get("format_version")
                if name == FORMAT and FIRST_SEALED <= version <= VERSION and not found.sealed:
                    raise ValueError("its digest is missing")
                contents = _read(file) if name == FORMAT and version <= VERSION else None
        except PermissionError, MemoryError:
            raise
        except Exception as error:
            raise self._refuse(f"is damaged, or is not a checkpoint ({error})") from error
        if name != FORMAT:
            raise self._refuse("is some other netCDF file, not a checkpoint")
        if contents is None:
            raise self._refuse(f"has format version {version}: upgrade qnmh-framework")
        self._require_settings(contents)
        self._require_model(contents)
        read = self.problem.rows[:, self.problem.calls.fields.y]
        if version < FIRST_SEALED and not np.array_equal(read, self.problem.y, equal_nan=True):
            contents.stored.decisions.doubts.append(MISREAD_LIMITS)
        for chain in contents.stored.chains if version < FIRST_ENSEMBLE else ():
            if chain.state:
                old_states.migrate(chain.state, contents.stored.decisions.warmup)
        return contents.stored

    def _require_settings(self, contents: _Contents) -> None:
        for name, stored in contents.settings.items():
            given = self.settings.get(name)
            if name == "seed" and self.drawn_seed and given in (None, stored % DRAWN_SEEDS):
                continue
            if not _agree(stored, given):
                values = "" if name in ("data", "times") else f" ({stored} there, {given} here)"
                raise self._refuse(
                    f"is of a run with other settings or data: {name} differs{values}"
                )

    def _require_model(self, contents: _Contents) -> None:
        model, decisions, chains = contents.model, contents.stored.decisions, contents.stored.chains
        if isinstance(model, Identity):
            difference = model.difference(self.problem)
            self.model = model if model.tracer == tracer_digest() else None
        else:
            states = [chain.state.move for chain in chains if chain.state]
            difference = format_1.difference(self.problem, model, states, self.estimator, decisions)
        if difference:
            raise self._refuse(f"is of another model: {difference}")

    def _image(self, stored: Stored) -> io.BytesIO:
        """In memory: HDF5 cannot recover from a write that fails, and takes the process with it."""
        import h5netcdf

        assert self.model is not None
        image = io.BytesIO()
        with h5netcdf.File(image, "w") as file:
            file.attrs.update(
                format=FORMAT,
                format_version=VERSION,
                identity=as_json(self.settings | {"seed": stored.decisions.seed}),
                decisions=as_json(attrs.asdict(stored.decisions)),
            )
            write_identity(file.create_group("model"), self.model)
            for k, chain in enumerate(stored.chains):
                write_chain(file.create_group(f"chain_{k}"), chain)
        return image

    def save(self, stored: Stored) -> None:
        self.model = self.model or Identity.of(self.problem, lasting=True)
        start = time.perf_counter()
        image = self._image(stored)
        if self.file.has_other_writer():
            self.file, taken = self.file.sibling(f"seed-{stored.decisions.seed}"), self.file.path
            _tell(
                f"Another run has written the checkpoint {taken}. So that neither is lost, this "
                f"one goes on in {self.file.path}. Give each run a path of its own."
            )
        self.file.write(image.getbuffer())
        self.next_save = start + (time.perf_counter() - start) / LARGEST_SHARE_OF_TIME

    def _note_failure(self, error: Exception) -> None:
        self.next_save = time.perf_counter() + SECONDS_AFTER_FAILURE
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        _tell(f"The checkpoint {self.file.path} was not updated: {reason}. The run goes on.")

    def begin(self, stored: Stored) -> None:
        """The first save. A disk that is full may have room later, but a forbidden one will not."""
        try:
            self.save(stored)
        except OSError as error:
            if error.errno not in PASSING_FAULTS:
                raise
            self._note_failure(error)

    def keep(self, stored: Stored, *, now: bool = False) -> None:
        """Save if it is time to. No failure to do so may cost the draws that are in memory."""
        if now or time.perf_counter() > self.next_save:
            try:
                self.save(stored)
            except Exception as error:
                self._note_failure(error)

    def how_to_resume(self) -> str:
        if self.file.path == self.path:
            return f"The same call resumes from {self.path}."
        return f"The same call resumes with checkpoint={str(self.file.path)!r}."


def _tell(message: str) -> None:
    """A warning that does not stop the run, even if a filter has made warnings errors."""
    try:
        warn(message, UserWarning)
    except UserWarning as warning:
        warnings.showwarning(warning, UserWarning, __file__, 0)
