"""Calls from several threads leave the process as they found it."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.io
import threadpoolctl

import control_fwmor as fw
from control_fwmor.linalg.threads import one_thread


@pytest.fixture(autouse=True)
def two_threads():
    """With only one to begin with, a limit that is never lifted would not show."""
    with threadpoolctl.threadpool_limits(2):
        yield


def counts():
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def test_the_first_call_may_end_before_the_second():
    inside, leave = threading.Event(), threading.Event()

    def first():
        with one_thread():
            inside.set()
            leave.wait(60)

    before = counts()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(first)
        inside.wait(60)
        with one_thread():
            leave.set()
            running.result()
            assert counts() == {1}
    assert counts() == before


def test_overlapping_calls_change_nothing(small, tmp_path):
    scipy.io.savemat(tmp_path / "model.mat", {M: getattr(small[0], M) for M in "ABC"})

    def work(_):
        return fw.fwbt(fw.load(tmp_path / "model.mat"), 2, *small[1:]).A

    alone = work(0)
    before = counts(), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(work, range(40)))
    assert (counts(), warnings.filters) == before
    assert all(np.array_equal(A, alone) for A in results)
