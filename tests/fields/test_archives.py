import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile

import numpy as np
import pytest
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields import open_fields
from tmexplore.fields.opening import sources


@pytest.fixture(autouse=True)
def nothing_is_left_behind(tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert not list(scratch.iterdir())


@pytest.fixture
def content(globe, tmp_path):
    globe.to_netcdf(tmp_path / "plain.nc")
    return (tmp_path / "plain.nc").read_bytes()


@pytest.mark.parametrize(("suffix", "module"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma), ("", gzip)])
def test_compressed_members(globe, content, tmp_path, suffix, module):
    paths = [tmp_path / f"{name}.nc{suffix}" for name in "ab"]
    for path in paths:
        path.write_bytes(module.compress(content))
    fields = open_fields(paths, select={"time": "2001-02"})
    assert fields["sample"].values.tolist() == ["a", "b"]
    np.testing.assert_array_equal(fields[1], globe[1])
    paths[0].write_bytes(paths[0].read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        open_fields(paths[0])


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_a_download_with_its_extras(globe, tmp_path, kind):
    folder = tmp_path / "download" / "data"
    folder.mkdir(parents=True)
    globe[:3].to_netcdf(folder / "early.nc")
    globe[3:].to_netcdf(folder / "late.nc")
    for name in ("README.txt", "provenance.json", "._early.nc", "notes.txt"):
        (folder / name).write_text("1, 2, 3")
    path = shutil.make_archive(tmp_path / "packed", kind, folder.parent)
    xr.testing.assert_equal(open_fields(path), open_fields(globe))


def test_a_zipped_zarr_store(globe, tmp_path):
    globe.to_dataset().to_zarr(tmp_path / "store", consolidated=False)
    np.testing.assert_array_equal(
        open_fields(shutil.make_archive(tmp_path / "a.zarr", "zip", tmp_path / "store")), globe
    )


def test_the_limit_holds_whatever_size_a_file_states(content, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "UNPACKED_LIMIT", len(content) - 1)
    (tmp_path / "a.gz").write_bytes(gzip.compress(content[:-9]) + gzip.compress(content[-9:]))
    with pytest.raises(InputError, match="limit of"):
        open_fields(tmp_path / "a.gz")
    monkeypatch.setattr(zipfile.ZipFile, "extractall", lambda *_: pytest.fail("refused too late"))
    (tmp_path / "b.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        archive.writestr("a.nc", content)
    for name in ("b.gz", "c.zip"):
        with pytest.raises(InputError, match="limit of"):
            open_fields(tmp_path / name)


@pytest.mark.parametrize(
    ("member", "message"), [("../../escaped.nc", "outside the archive"), ("README.txt", "no data")]
)
def test_archives_that_are_refused(content, tmp_path, member, message):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(member, content)
    with pytest.raises(InputError, match=message):
        open_fields(tmp_path / "a.zip")
    assert not (tmp_path / "escaped.nc").exists()


def test_an_absolute_name_stays_inside(globe, content, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(zipfile.ZipInfo(str(tmp_path / "escaped.nc")), content)
    np.testing.assert_array_equal(open_fields(tmp_path / "a.zip"), globe)
    assert not (tmp_path / "escaped.nc").exists()
