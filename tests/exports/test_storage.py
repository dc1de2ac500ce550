import dataclasses
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import lsv
from lsv.storage import archive as storage
from tests.exports import results

FIXTURE = Path(__file__).with_name("version_1.lsv")


def assert_identical(a, b):
    if dataclasses.is_dataclass(a):
        assert type(a) is type(b)
        assert_identical(*({f.name: getattr(x, f.name) for f in dataclasses.fields(x)} for x in (a, b)))
    elif isinstance(a, dict):
        assert list(a) == list(b)
        for key in a:
            assert_identical(a[key], b[key])
    elif isinstance(a, tuple):
        for pair in zip(a, b, strict=True):
            assert_identical(*pair)
    elif isinstance(a, np.ndarray):
        assert (a.dtype, a.shape, a.tobytes()) == (b.dtype, b.shape, b.tobytes())
    else:
        assert a == b or (a != a and b != b)


@pytest.fixture
def saved(tmp_path):
    lsv.save(results.heston(), tmp_path / "result.lsv")
    return tmp_path / "result.lsv"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, change(content) if member == name else content)


@pytest.mark.parametrize("make", [results.heston, results.unchecked, results.hybrid, results.basket])
def test_a_result_comes_back_bit_for_bit(make, tmp_path):
    lsv.save(make(), str(tmp_path / "any name"))
    assert_identical(make(), lsv.load(tmp_path / "any name"))
    assert [path.name for path in tmp_path.iterdir()] == ["any name"]


def test_a_file_of_version_1_still_opens():
    result = lsv.load(FIXTURE)
    assert result.model == lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.4, rho=-0.6)
    assert result.short_rate == lsv.HullWhite(kappa=0.1, sigma=0.01)
    assert result.curves.dividends == (lsv.Dividend(0.5, proportional=0.02),)
    assert result.repricing.quotes.vol.tolist() == results.VOLS.ravel().tolist()
    assert result.leverage(0.75, 100) == pytest.approx(1.0696855084603, abs=1e-12)


def test_a_newer_version_is_refused(saved):
    rewrite(saved, storage.MANIFEST, lambda text: json.dumps(json.loads(text) | {"version": 4, "result": {}}))
    with pytest.raises(lsv.InputError, match=r"version 4.*upgrade lsv"):
        lsv.load(saved)


def test_foreign_files_are_refused(tmp_path):
    arrays = io.BytesIO()
    np.savez(arrays, leverage=np.ones(3))
    for content in (b"", b'{"status": "converged"}', pickle.dumps(results.heston()), arrays.getvalue()):
        (tmp_path / "other").write_bytes(content)
        with pytest.raises(lsv.InputError, match=r"was not written by lsv\.save"):
            lsv.load(tmp_path / "other")
    with pytest.raises(FileNotFoundError):
        lsv.load(tmp_path / "absent")


def test_damage_is_refused_or_harmless(saved):
    """A flipped bit may fall in a date or another field of the archive that nothing reads."""
    whole, random, refused = saved.read_bytes(), np.random.default_rng(1), 0
    for position in [*random.integers(len(whole), size=100), *range(len(whole) - 300, len(whole))]:
        damaged = bytearray(whole)
        damaged[position] ^= 1 << random.integers(8)
        saved.write_bytes(damaged)
        try:
            assert_identical(results.heston(), lsv.load(saved))
        except lsv.InputError:
            refused += 1
    assert refused > 200
    saved.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(lsv.InputError, match="is damaged"):
        lsv.load(saved)


def test_a_pickled_array_in_an_older_file_is_not_unpickled(saved):
    saved.write_bytes(FIXTURE.read_bytes())
    objects = io.BytesIO()
    np.save(objects, np.array([{}], dtype=object))
    rewrite(saved, "0.npy", lambda _: objects.getvalue())
    with pytest.raises(lsv.InputError, match="is damaged"):
        lsv.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def disk_full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        lsv.save(results.hybrid(), saved)
    assert_identical(results.heston(), lsv.load(saved))
    assert list(saved.parent.iterdir()) == [saved]


def test_saving_again_keeps_permissions_and_links(saved):
    saved.chmod(0o600)
    link = saved.with_name("latest.lsv")
    link.symlink_to(saved)
    lsv.save(results.hybrid(), link)
    assert saved.stat().st_mode & 0o777 == 0o600
    assert_identical(results.hybrid(), lsv.load(saved))


def test_wrong_arguments_name_the_remedy(tmp_path):
    with pytest.raises(lsv.InputError, match=r"call save\(result, path\)"):
        lsv.save(tmp_path / "result.lsv", results.heston())
    with pytest.raises(lsv.InputError, match="does not exist"):
        lsv.save(results.heston(), tmp_path / "absent" / "result.lsv")
    with pytest.raises(lsv.InputError, match="not a regular file"):
        lsv.save(results.heston(), tmp_path)
