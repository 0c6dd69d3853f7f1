"""Full disks, damaged sectors and shared paths cost no draws, and never pass in silence."""

import errno
import os
import pathlib
import re
import shutil
import signal
import warnings

import h5py
import pytest

import qnmh_framework as qn
from qnmh_framework.runtime import checkpoint, sealed_file
from tests.results.stored import runs_4151322
from tests.support import checks

Y, SAMPLER, SECTOR = [0.3, 1.1, 0.4, -0.2], qn.Sampler("lgss"), 512


def run(path, **settings):
    return checks.brief(SAMPLER, Y, **{"checkpoint": path, "chains": 1} | settings)


@pytest.fixture
def limit_file_size():
    """The system itself then fails each write that goes beyond so many bytes."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    write = sealed_file.SealedFile.write

    def limit(monkeypatch, size):
        def limited(self, content):  # only here, or the test's own output would fail too
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
            try:
                write(self, content)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, before)

        monkeypatch.setattr(sealed_file.SealedFile, "write", limited)

    return limit


@pytest.mark.slow
def test_a_write_that_fails_anywhere_costs_nothing(tmp_path, monkeypatch, limit_file_size):
    path, whole = tmp_path / "run.nc", run(None, draws=200)
    run(path)
    before = path.read_bytes()
    for share in range(20):
        with monkeypatch.context() as patch, pytest.warns(UserWarning, match="was not updated"):
            limit_file_size(patch, share * (len(before) - 1) // 19)
            assert run(path, draws=200).equals(whole)
        assert path.read_bytes() == before
        assert list(tmp_path.iterdir()) == [path]
    assert run(path, draws=200).equals(whole)


def test_a_disk_that_is_full_from_the_start(tmp_path, monkeypatch, limit_file_size):
    limit_file_size(monkeypatch, 1000)
    with pytest.warns(UserWarning, match="not updated: File too large. The run goes on"):
        assert run(tmp_path / "run.nc").equals(run(None))
    assert not list(tmp_path.iterdir())


def test_a_forbidden_folder_is_an_error_before_any_draws(tmp_path, monkeypatch):
    def forbid(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(sealed_file.SealedFile, "write", forbid)
    with pytest.raises(PermissionError):
        run(tmp_path / "run.nc")


def test_hdf5_is_never_given_a_path(tmp_path, monkeypatch):
    """It would lock the file, which network file systems may refuse."""
    opened, real = [], h5py.File.__init__

    def note(self, name, *arguments, **options):
        opened.append(name)
        real(self, name, *arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", note)
    run(tmp_path / "run.nc")
    run(tmp_path / "run.nc", draws=200)
    assert opened
    assert not any(isinstance(name, str | bytes | os.PathLike) for name in opened)


def with_each_sector_zeroed(path):
    sound = path.read_bytes()
    for start in range(0, len(sound), SECTOR):
        end = min(start + SECTOR, len(sound))
        if any(sound[start:end]):
            path.write_bytes(damaged := sound[:start] + bytes(end - start) + sound[end:])
            yield damaged


def test_every_zeroed_sector_and_every_cut_is_refused(tmp_path):
    path, problem = tmp_path / "run.nc", qn.estimators.Problem("lgss", Y)
    run(path)
    sound, file = path.read_bytes(), checkpoint.Checkpoint(path, problem, {}, drawn_seed=True)
    for damaged in with_each_sector_zeroed(path):
        with pytest.raises(ValueError, match="is damaged"):
            file.load()
        assert path.read_bytes() == damaged
    for length in 1, len(sound) // 2, -sealed_file.SEAL_SIZE, -1:
        path.write_bytes(sound[:length])
        with pytest.raises(ValueError, match="is damaged"):
            run(path)


@pytest.mark.slow
def test_a_checkpoint_from_before_digests_with_each_sector_zeroed(tmp_path):
    stored, path = runs_4151322.RUNS["ordered"], tmp_path / "run.nc"
    right = stored.start(shutil.copy(runs_4151322.FOLDER / "ordered-sampling.nc", path), 300)
    shutil.copy(runs_4151322.FOLDER / "ordered-sampling.nc", path)
    for _ in with_each_sector_zeroed(path):
        try:
            assert stored.start(path, 300).equals(right)
        except ValueError as error:
            assert "is damaged" in str(error)


@pytest.mark.parametrize("when", ["save", "keep"], ids=["before it saves", "after it has"])
def test_two_runs_on_one_path_both_keep_their_draws(tmp_path, monkeypatch, when):
    path, other, real = (
        tmp_path / "run.nc",
        tmp_path / "other",
        getattr(checkpoint.Checkpoint, when),
    )
    run(other, seed=2)

    def overtaken(self, *arguments, **options):
        if other.exists():
            other.replace(path)
        real(self, *arguments, **options)

    monkeypatch.setattr(checkpoint.Checkpoint, when, overtaken)
    with pytest.warns(UserWarning, match="Another run has written the checkpoint") as said:
        run(path, seed=1)
    own = pathlib.Path(re.search(r"goes on in (.*)\. Give", str(said[0].message))[1])
    assert set(tmp_path.iterdir()) == {path, own}
    with warnings.catch_warnings(action="error", category=UserWarning):
        for seed, each in (1, own), (2, path):
            assert run(each, seed=None, draws=200).equals(run(None, seed=seed, draws=200))
