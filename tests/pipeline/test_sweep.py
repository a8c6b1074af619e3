"""Lists of orders, which are solved in blocks and may be shared with an executor."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
import structures

import control_fwmor as fw
from control_fwmor.methods.solution import Solution

ORDERS = [7, 1, 2, 3, 4, 5, 6, 2]


class CountingExecutor(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.futures = []

    def submit(self, *arguments):
        self.futures.append(super().submit(*arguments))
        return self.futures[-1]


def make_bar(outputs=1, **options):
    bar = structures.beam(150)
    sensors = np.eye(len(bar.M))[-outputs:]
    matrices = map(sp.csc_array, (bar.M, bar.damping, bar.K))
    return fw.second_order(*matrices, bar.B, sensors, **options)


def assert_same(models, others):
    for one, other in zip(models, others, strict=True):
        assert all(np.array_equal(getattr(one, M), getattr(other, M)) for M in "ABCD")


def test_another_process_gives_the_same_models_and_reports():
    sys, band = fw.examples.flexible(), fw.bandpass(10, 16)
    alone, reports = fw.fwh2red(sys, ORDERS, band, full_output=True)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        shared, others = fw.fwh2red(sys, ORDERS, band, full_output=True, executor=pool)
    assert [one.nstates for one in shared] == ORDERS
    assert_same(alone, shared)
    assert [one.error for one in reports] == [one.error for one in others]


@pytest.mark.parametrize("job", ["peak", "controller", "sparse"])
def test_the_executor_takes_a_share_and_changes_nothing(job):
    P = ct.ss(ct.tf(1, np.poly(-np.linspace(1, 3, 7))))
    with CountingExecutor() as pool:
        reduce = {
            "peak": lambda **pool: fw.fwhinfred(P, range(1, 7), **pool),
            "controller": lambda **pool: fw.conred(P, fw.ncfsyn(300 * P)[0], range(1, 7), **pool),
            "sparse": lambda **pool: fw.fwh2red(
                make_bar(zeta=lambda omega: 0.01 + 0 * omega),
                range(2, 8),
                fw.band(0, 3000),
                solver="sparse",
                **pool,
            ),
        }[job]
        assert_same(reduce(), reduce(executor=pool))
    assert isinstance(pool.futures[-1].result(), bytes)


def test_a_block_that_needs_the_sparse_model_is_solved_here():
    bar, weights = make_bar(outputs=2), (fw.band(0, 3000), np.diag([1, 0.3]))
    with CountingExecutor() as pool:
        models = fw.fwh2red(bar, range(2, 8), *weights, solver="sparse", executor=pool)
    assert pool.futures[-1].result() is None
    errors = [fw.weighted_error(bar, one, *weights) for one in models]
    assert errors == sorted(errors, reverse=True)


def test_where_the_error_would_rise_between_blocks_the_first_goes_on(monkeypatch):
    monkeypatch.setattr(Solution, "is_worse_than", lambda self, lower: True)
    sys = fw.examples.flexible()
    models = fw.fwh2red(sys, range(1, 8))
    assert [one.nstates for one in models] == list(range(1, 8))
    assert np.all(np.diff([ct.norm(sys - one, 2) for one in models]) < 0)
