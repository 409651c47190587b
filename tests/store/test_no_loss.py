"""Only what we wrote is removed, names are literal, and nothing is replaced by less than a whole store."""

import contextlib
import itertools
import json
import shutil
import uuid

import dask.array as da
import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from cases import assert_same_bits, snapshot
from fsspec.implementations.memory import MemoryFileSystem
from zarr.storage import FsspecStore, LocalStore

import lsmc_xr as lx
from lsmc_xr.montecarlo import kept_draws
from lsmc_xr.store import staging
from lsmc_xr.store.files import LocalFiles, UrlFiles
from lsmc_xr.store.location import Location

OLD = xr.Dataset({"a": ("x", [1.0, 2.0]), "gone": 5.0})
NEW = xr.Dataset({"a": ("x", [7.0, 8.0, 9.0]), "b": 3.0})
NEW_FILES = {"zarr.json", "a/zarr.json", "a/c/0", "b/zarr.json", "b/c"}


def double(x):
    return {"y": 2 * x}


def run(trials, store=None, **options):
    return lx.propagate(double, {"x": lx.normal(0, 1)}, trials=trials, seed=1, store=store, **options)


def files_in(store):
    place = Location.of(store)
    return {name: (place / name).read() for name, _ in place.sizes()}


def put(store, *names):
    for name in names:
        (Location.of(store) / name).write(b"mine")
    return dict.fromkeys(names, b"mine")


@pytest.fixture(params=["folder", "url"])
def store(request, tmp_path):
    if request.param == "folder":
        return str(tmp_path / "run.zarr")
    return f"memory://{uuid.uuid4().hex}/run.zarr"


@pytest.mark.slow
def test_the_users_files_outlive_extending_and_overwriting(store):
    run(20_000, store, keep_draws=True)
    mine = put(
        store,
        "README",
        "zarr.json.bak",
        "estimate/note.txt",
        "estimate/c/note.txt",
        "draws/plot.png",
        "checkpoint/trials-todo.txt",
    )
    OLD.lsmc.save(f"{store}/inner")
    inner = {f"inner/{name}": content for name, content in files_in(f"{store}/inner").items()}
    assert_same_bits(run(40_000, store), run(40_000))
    assert lx.open(store).lsmc.draws().equals(run(40_000).lsmc.draws())
    NEW.lsmc.save(store, overwrite=True)
    left = files_in(store)
    assert {name: left[name] for name in left.keys() - NEW_FILES} == mine | inner
    assert lx.open(store).identical(NEW)


def test_an_array_that_the_user_added_stays_but_is_no_part_of_the_next_dataset(store):
    OLD.lsmc.save(store)
    zarr.create_array(f"{store}/extra", data=np.array([4.0, 5.0]), dimension_names=["x"])
    assert "extra" in lx.open(store)
    for _ in range(2):
        NEW.lsmc.save(store, overwrite=True)
        assert lx.open(store).identical(NEW)
    assert list(zarr.open_array(f"{store}/extra", mode="r")[:]) == [4, 5]


@pytest.mark.parametrize("name", ["b", "b/thesis.txt", "checkpoint"])
def test_a_name_that_is_taken_is_refused_before_anything_is_touched(store, name):
    OLD.lsmc.save(store)
    put(store, name)
    before = files_in(store)
    with pytest.raises(lx.StoreError, match="not part of the store"):
        NEW.lsmc.save(store, overwrite=True)
    assert files_in(store) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["draws", "checkpoint", "checkpoint/result"])
def test_a_run_does_not_write_into_a_store_saved_under_a_name_it_needs(store, name):
    run(100, store)
    OLD.lsmc.save(f"{store}/{name}")
    before = files_in(store)
    with pytest.raises(lx.StoreError, match="not part of the store"):
        run(200, store, keep_draws=True)
    assert files_in(store) == before


def test_a_link_to_another_stores_array_is_not_followed(tmp_path):
    for name in ("one", "two"):
        OLD.lsmc.save(tmp_path / name)
    shutil.rmtree(tmp_path / "one/a")
    (tmp_path / "one/a").symlink_to(tmp_path / "two/a")
    NEW.lsmc.save(tmp_path / "one", overwrite=True)
    assert lx.open(tmp_path / "two").identical(OLD)


@contextlib.contextmanager
def dying(monkeypatch, after):
    """From this change of a file on, none succeeds: as if the process were killed, but for its lease."""
    changes = itertools.count()

    def mortal(method):
        def change(self, path, *others):
            paths = [path] if isinstance(path, str) else list(path)
            if any("lease-" not in one for one in paths) and next(changes) >= after:
                raise KeyboardInterrupt
            return method(self, path if isinstance(path, str) else paths, *others)

        return change

    with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
        for files, name in itertools.product((LocalFiles, UrlFiles), ("write", "copy", "delete")):
            patch.setattr(files, name, mortal(getattr(files, name)))
        yield


@pytest.mark.slow
def test_an_overwrite_killed_at_any_step_leaves_the_old_dataset_or_the_new(store, monkeypatch):
    seen = []
    for step in itertools.count():
        place = f"{store}{step}"
        OLD.lsmc.save(place)
        mine = put(place, "README", "a/README")
        is_complete = False
        with dying(monkeypatch, step):
            NEW.lsmc.save(place, overwrite=True)
            is_complete = True
        opened = lx.open(place)
        assert opened.identical(OLD) or opened.identical(NEW)
        seen.append(opened.identical(NEW))
        NEW.lsmc.save(place, overwrite=True)
        assert files_in(place).keys() == NEW_FILES | mine.keys()
        if is_complete:
            break
    assert seen == sorted(seen) and not seen[0] and sum(seen) > 5


def test_a_first_save_that_was_killed_can_be_made_again(store, monkeypatch):
    with dying(monkeypatch, 0):
        OLD.lsmc.save(store)
    NEW.lsmc.save(store)
    assert files_in(store).keys() == NEW_FILES


def interrupt(*arguments):
    raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.parametrize("is_lost", [False, True])
def test_a_run_stopped_while_its_result_moves_in_is_readable_and_goes_on(store, monkeypatch, is_lost):
    run(100, store, keep_draws=True)
    mine = put(store, "README")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(staging, "_copy_array", interrupt)
        run(200, store)
    assert lx.open(store).lsmc.draws().equals(run(200).lsmc.draws())
    if is_lost:
        (Location.of(store) / "checkpoint/result/estimate/c/0").delete()
    assert_same_bits(run(300, store), run(300))
    assert mine.items() <= files_in(store).items()


def test_a_half_replaced_store_without_a_list_of_its_arrays_is_resumed(tmp_path):
    store = tmp_path / "run.zarr"
    run(100, store)
    root = json.loads((store / "zarr.json").read_text())
    kept = {"lsmc_run": root["attributes"]["lsmc_run"], "lsmc_format": 1, "lsmc_state": "unfinished"}
    (store / "zarr.json").write_text(json.dumps(root | {"attributes": kept}))
    (store / "estimate/zarr.json").unlink()
    zarr.create_array(store / "extra", data=np.ones(3))
    mine = put(store, "README")
    run(200, store)
    assert_same_bits(lx.open(store), run(200))
    assert mine.items() <= files_in(store).items() and zarr.open_array(store / "extra")[0] == 1


@pytest.mark.slow
def test_stations_stopped_while_moving_in_keep_the_users_files(tmp_path, monkeypatch):
    values = np.random.default_rng(0).normal(0, 1e-3, (2, 60))
    logs = [lx.series(np.datetime64("2020-01-01") + np.arange(60), row) for row in values]
    stations = xr.concat(logs, "station").assign_coords(station=["A", "B"])
    options = {"noise": "white", "periods": []}
    store = tmp_path / "fit.zarr"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(staging, "_copy_array", interrupt)
        stations.lsmc.fit_trajectory(store=store, **options)
    mine = put(store, "README")
    expected = stations.lsmc.fit_trajectory(**options)
    assert stations.lsmc.fit_trajectory(store=store, **options).equals(expected)
    assert mine.items() <= files_in(store).items()
    assert stations.lsmc.fit_trajectory(store=zarr.storage.MemoryStore(), **options).equals(expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["r[1]", "r*", "r?", "r{1,2}", "r1#x", "r%31"])
def test_no_character_is_a_pattern(store, name):
    OLD.lsmc.save(f"{store}/r1")
    before = files_in(f"{store}/r1")
    OLD.rename(gone="[a]").lsmc.save(f"{store}/{name}")
    NEW.lsmc.save(f"{store}/{name}", overwrite=True)
    assert lx.open(f"{store}/{name}").identical(NEW)
    assert files_in(f"{store}/{name}").keys() == NEW_FILES
    assert files_in(f"{store}/r1") == before


@pytest.mark.slow
def test_dropping_surplus_draws_takes_no_name_for_a_pattern(store):
    for name in ("r1", "r[1]"):
        outputs = kept_draws.KeptDraws.open(
            run(100, f"{store}/{name}", keep_draws=True).encoding["lsmc_store"], 1, 100
        ).outputs
    before = files_in(f"{store}/r1")
    kept_draws.trim(Location.of(f"{store}/r[1]"), outputs, 0)
    assert files_in(f"{store}/r1") == before
    assert files_in(f"{store}/r[1]/draws/estimate").keys() == {"zarr.json"}


@pytest.fixture
def s3():
    """All of moto's servers in a process share their buckets, so this one has a name of its own."""
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    _, port = server.get_host_and_port()
    client = {"endpoint_url": f"http://127.0.0.1:{port}", "region_name": "eu-west-1"}
    options = {"key": "test", "secret": "test", "client_kwargs": client}
    fsspec.filesystem("s3", **options).mkdir("patterns")
    yield {"storage_options": options}
    server.stop()


@pytest.mark.slow
def test_no_character_is_a_pattern_on_s3(s3):
    options = s3["storage_options"]
    OLD.lsmc.save("s3://patterns/r1", **s3)
    as_object = FsspecStore.from_url("s3://patterns/r*", options)
    for store, given in (("s3://patterns/r[1]", s3), (as_object, {}), ("s3://patterns/r?#.zip", s3)):
        OLD.chunk(x=1).lsmc.save(store, **given)
        NEW.lsmc.save(store, overwrite=True, **given)
        assert lx.open(store, **given).identical(NEW)
    assert lx.open("s3://patterns/r1", **s3).identical(OLD)
    assert Location.of("s3://patterns", options).names() == ["r*", "r1", "r?#.zip", "r[1]"]
    with pytest.raises(lx.StoreError, match="literally"):
        NEW.lsmc.save("s3://patterns/r1?versionId=2", overwrite=True, **s3)


def test_a_name_that_may_not_be_taken_literally_is_refused():
    class Unknown(MemoryFileSystem):
        protocol = "unknown"

    fsspec.register_implementation("unknown", Unknown, clobber=True)
    for url in ("unknown://host/r[1].zarr", "memory://a::b.zarr"):
        with pytest.raises(lx.StoreError, match="literally"):
            NEW.lsmc.save(url)


@contextlib.contextmanager
def spoiling(monkeypatch, part, keep):
    """Chunks with this in their path lose all but a share of their bytes in silence, or get lost."""
    write = LocalStore.set

    async def spoil(self, key, value):
        if part not in f"{self.root}/{key}" or "c/" not in key:
            await write(self, key, value)
        elif keep is not None:
            await write(self, key, value[: int(keep * len(value))])

    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "set", spoil)
        yield


@pytest.mark.parametrize("name", ["run.zarr", "run.zip"])
@pytest.mark.parametrize("keep", [None, 0, 0.9])
def test_a_damaged_dataset_does_not_replace_a_good_one(tmp_path, monkeypatch, name, keep):
    OLD.lsmc.save(tmp_path / name)
    before = snapshot(tmp_path)
    with spoiling(monkeypatch, "a/c/1", keep), pytest.raises(lx.StoreError, match="'a' arrived damaged"):
        NEW.chunk(x=1).lsmc.save(tmp_path / name, overwrite=True)
    assert snapshot(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize(("part", "keep"), [("/draws/", None), ("/draws/", 0.5), ("/result/", None)])
def test_a_run_that_did_not_arrive_does_not_replace_the_earlier_one(tmp_path, monkeypatch, part, keep):
    store = tmp_path / "run.zarr"
    run(100, store, keep_draws=True)
    with spoiling(monkeypatch, part, keep), pytest.raises(lx.StoreError, match="damaged"):
        run(40_000, store)
    assert_same_bits(lx.open(store), run(100))
    if keep is None:
        assert run(40_000, store).lsmc.draws().equals(run(40_000).lsmc.draws())


def test_a_large_field_is_not_read_back_whole(tmp_path, monkeypatch):
    read = LocalStore.get
    keys = []

    async def counted(self, key, *arguments, **options):
        keys.append(key)
        return await read(self, key, *arguments, **options)

    monkeypatch.setattr(LocalStore, "get", counted)
    xr.Dataset({"a": ("x", da.ones(2_000_000, chunks=100_000))}).lsmc.save(tmp_path / "field.zarr")
    assert [key for key in keys if "c/" in key] == ["c/0", "c/19"]


@pytest.mark.slow
def test_workers_that_arrive_later_and_see_another_store_replace_nothing():
    from distributed import Client, LocalCluster

    store = f"memory://{uuid.uuid4().hex}.zarr"
    OLD.lsmc.save(store)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster):
        cluster.adapt(minimum=0, maximum=1, wait_count=600)
        with pytest.raises(lx.StoreError, match="3 of its 3 chunks are missing"):
            NEW.chunk(x=1).lsmc.save(store, overwrite=True)
    assert lx.open(store).identical(OLD)


def test_uneven_chunks_of_a_coordinate_are_evened_out(tmp_path):
    ds = xr.Dataset({"a": ("x", np.ones(10))}, {"session": ("x", np.arange(10)), "x": np.arange(10.0)})
    ds.chunk(x=(1, 6, 3)).lsmc.save(tmp_path / "log.zarr")
    assert lx.open(tmp_path / "log.zarr").identical(ds)


def test_a_scalar_takes_the_place_of_an_array_that_had_lost_a_chunk(tmp_path):
    store = tmp_path / "run.zarr"
    xr.Dataset({"b": (("x", "y"), np.ones((2, 2)))}).lsmc.save(store)
    (store / "b/c/0/0").unlink()
    NEW.lsmc.save(store, overwrite=True)
    assert lx.open(store).identical(NEW)


def test_empty_variables_are_saved(store):
    ds = xr.Dataset({"a": (("x", "y"), np.ones((0, 2)))})
    ds.lsmc.save(store)
    assert lx.open(store).identical(ds)
