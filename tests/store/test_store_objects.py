"""Zarr Store objects and zipped stores."""

import pickle
import shutil
import uuid
import zipfile

import dask
import numpy as np
import pytest
import xarray as xr
from cases import ROOT, assert_same_bits, snapshot
from test_no_loss import NEW, NEW_FILES, OLD, run
from zarr.storage import FsspecStore, LocalStore, MemoryStore, WrapperStore, ZipStore

import lsmc_xr as lx
from lsmc_xr.store.lease import leased
from lsmc_xr.store.location import Location


class WriteOnce(MemoryStore):
    supports_deletes = False


def in_memory_by_url():
    return FsspecStore.from_url(f"memory://{uuid.uuid4().hex}/r[1]")


STORES = {
    "memory": lambda folder: MemoryStore(),
    "local": lambda folder: LocalStore(folder / "s"),
    "fsspec": lambda folder: in_memory_by_url(),
    "fsspec on disk": lambda folder: FsspecStore.from_url(f"file://{folder}/s"),
    "wrapped local": lambda folder: WrapperStore(LocalStore(folder / "s")),
    "wrapped fsspec": lambda folder: WrapperStore(in_memory_by_url()),
}


@pytest.fixture(params=STORES)
def store(request, tmp_path):
    return STORES[request.param](tmp_path)


def test_a_store_object_is_saved_to_and_replaced(store):
    OLD.chunk(x=1).lsmc.save(store)
    assert lx.open(store).identical(OLD) and lx.open(store).a.chunks
    with pytest.raises(lx.StoreError, match="overwrite=True"):
        NEW.lsmc.save(store)
    (Location.of(store) / "README").write(b"mine")
    NEW.lsmc.save(store, overwrite=True)
    assert lx.open(store.with_read_only(True)).identical(NEW)
    assert dict(Location.of(store).sizes()).keys() == NEW_FILES | {"README"}
    with pytest.raises(lx.StoreError, match="read-only"):
        OLD.lsmc.save(store.with_read_only(True), overwrite=True)


@pytest.mark.slow
def test_a_run_in_a_store_object_is_extended(store):
    run(20_000, store, keep_draws=True)
    assert_same_bits(run(40_000, store), run(40_000))
    assert lx.open(store).lsmc.draws().equals(run(40_000).lsmc.draws())


def test_a_lease_in_a_store_without_times_holds_until_it_expires(monkeypatch):
    store = MemoryStore()
    with leased(Location.of(store)) as first:
        first.file.write(first.content.replace(b'"host": "', b'"host": "elsewhere-'))
        with pytest.raises(lx.StoreError, match="Another run is writing"):
            NEW.lsmc.save(store)
        monkeypatch.setattr("lsmc_xr.store.lease.EXPIRY_SECONDS", 1e-6)
        NEW.lsmc.save(store)


def test_a_store_that_workers_would_copy_is_refused():
    store = MemoryStore()
    with dask.config.set(scheduler="processes"):
        with pytest.raises(lx.StoreError, match="a copy of it"):
            NEW.chunk().lsmc.save(store)
        with pytest.raises(lx.StoreError, match="a copy of it"):
            run(100, store, keep_draws=True)
    assert Location.of(store).is_empty()


def test_a_store_that_cannot_delete_is_written_once():
    store = WriteOnce()
    with pytest.raises(lx.StoreError, match=r"\.lsmc\.save"):
        run(100, store)
    OLD.chunk().lsmc.save(store)
    with pytest.raises(lx.StoreError, match="not empty"):
        NEW.lsmc.save(store, overwrite=True)
    assert lx.open(store).identical(OLD)


def test_what_is_no_store_is_refused():
    with pytest.raises(ValueError, match="a path or a URL, or a Zarr Store"):
        NEW.lsmc.save({})
    with pytest.raises(ValueError, match="storage_options belong to a URL"):
        NEW.lsmc.save(MemoryStore(), storage_options={"anon": True})


@pytest.mark.parametrize("is_url", [False, True])
def test_a_zip_is_saved_opened_and_replaced_by_its_own_content(tmp_path, is_url):
    path = f"memory://{uuid.uuid4().hex}/a[1].zip" if is_url else tmp_path / "a[1].zip"
    NEW.chunk(x=1).lsmc.save(path)
    opened = pickle.loads(pickle.dumps(lx.open(path)))
    assert opened.a.chunks and opened.identical(NEW)
    with pytest.raises(lx.StoreError, match="overwrite=True"):
        OLD.lsmc.save(path)
    opened.isel(x=[0, 2]).lsmc.save(path, overwrite=True)
    assert lx.open(path).identical(NEW.isel(x=[0, 2]))
    assert Location.of(str(path).rpartition("/")[0]).names() == ["a[1].zip"]


def test_zarr_reads_our_zip(tmp_path):
    NEW.lsmc.save(tmp_path / "a.zip")
    with ZipStore(tmp_path / "a.zip") as store:
        assert lx.open(store).identical(NEW)
        assert xr.open_zarr(store, consolidated=False).equals(NEW)


@pytest.mark.slow
@pytest.mark.parametrize("top", ["", "run.zarr/"])
def test_a_zipped_run_gives_its_draws_and_keeps_other_members_when_replaced(tmp_path, top):
    made = run(100, tmp_path / "all/run.zarr", keep_draws=True)
    (tmp_path / "all/run.zarr/README").write_text("mine")
    path = shutil.make_archive(tmp_path / "run", "zip", tmp_path / ("all" if top else "all/run.zarr"))
    assert lx.open(path).lsmc.draws().equals(made.lsmc.draws())
    with pytest.raises(lx.StoreError, match=r"\.lsmc\.save"):
        run(200, path)
    NEW.lsmc.save(path, overwrite=True)
    with zipfile.ZipFile(path) as archive:
        assert set(archive.namelist()) == {top + name for name in NEW_FILES | {"README"}}
        assert archive.read(f"{top}README") == b"mine"
    assert lx.open(path).identical(NEW)


def test_a_released_zip_opens_in_place():
    ds = lx.open(ROOT / "tests/released/format_1/transformation_run.zip")
    np.testing.assert_allclose(ds.lsmc.draws().estimate.mean("trial"), ds.trial_mean, rtol=1e-9, atol=1e-12)


def test_a_zip_store_is_written_and_never_emptied_by_reading(tmp_path):
    path = tmp_path / "a.zip"
    with ZipStore(path, mode="w") as store:
        NEW.chunk(x=1).lsmc.save(store)
        assert pickle.loads(pickle.dumps(lx.open(store))).identical(NEW)
        with pytest.raises(lx.StoreError, match="not empty"):
            OLD.lsmc.save(store, overwrite=True)
    assert lx.open(store).identical(NEW)
    with pytest.raises(lx.StoreError, match="overwrite=True"):
        OLD.lsmc.save(store)
    with pytest.raises(lx.StoreError, match=r"\.lsmc\.save"):
        run(100, store)
    assert lx.open(path).identical(NEW)


def test_other_zips_are_left_alone(tmp_path):
    (tmp_path / "text.zip").write_text("thesis")
    with zipfile.ZipFile(tmp_path / "thesis.zip", "w") as archive:
        archive.writestr("thesis.txt", "thesis")
    before = snapshot(tmp_path)
    for name in ("text.zip", "thesis.zip"):
        with pytest.raises(lx.StoreError, match="not an lsmc store"):
            lx.open(tmp_path / name)
        with pytest.raises(lx.StoreError, match="not an lsmc store"):
            NEW.lsmc.save(tmp_path / name, overwrite=True)
    assert snapshot(tmp_path) == before
    with pytest.raises(FileNotFoundError):
        lx.open(tmp_path / "none.zip")


def test_a_folder_named_like_a_zip_stays_a_folder(tmp_path):
    run(100, tmp_path / "run")
    folder = (tmp_path / "run").rename(tmp_path / "run.zip")
    assert_same_bits(run(200, folder), lx.open(folder))
