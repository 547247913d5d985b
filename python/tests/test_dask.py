"""Batches on a real cluster of two worker processes."""

import os

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import invot


@pytest.fixture
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_batch_equals_the_local_result(client, tables, rng):
    tables[-1, 0, 0] = -1
    for options in ({}, {"cost": "linear", "features": rng.random((2, 12, 12))}):
        lazy = invot.recover(da.from_array(tables, chunks=((10, 13, 1), 5, 12)), **options)
        local = invot.recover(tables, **options)
        cost, status = dask.compute(lazy.cost, lazy.status)
        assert_array_equal(cost, local.cost)
        assert_array_equal(status, local.status)
        assert status[-1] == "invalid"


def test_a_batch_survives_a_worker_lost_part_way(client, tables, tmp_path):
    marker = str(tmp_path / "lost")

    def fail_once(chunk, block_id):
        if block_id[0] == 6 and not os.path.exists(marker):
            os.mkdir(marker)
            os._exit(1)
        return chunk

    before = set(client.run(os.getpid).values())
    fragile = da.from_array(tables, chunks=(2, 12, 12)).map_blocks(
        fail_once, meta=np.empty((0, 0, 0))
    )
    lazy = invot.recover(fragile)
    assert not os.path.exists(marker)
    assert_array_equal(lazy.cost.compute(), invot.recover(tables).cost)
    assert os.path.exists(marker) and set(client.run(os.getpid).values()) != before


def test_bad_settings_are_refused_before_any_work():
    with pytest.raises(ValueError, match="gamma"):
        invot.recover(da.ones((4, 3, 3)), gamma=-1)
    with pytest.raises(ValueError, match="is dense"):
        invot.recover(da.ones((4, 3, 3)), sparse=True)
