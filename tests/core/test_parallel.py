"""Results do not depend on the workers."""

import pickle
import threading

import joblib
import numpy as np
import pytest

import cgp
from cgp.parallel import spread
from examples.problems import SIGMOID

GP = cgp.GP(["D[x0] f >= 0", "f <= b(x)"], domain=[(0, 1)], symbols={"b": np.exp})
DATA = SIGMOID.measure(12, np.random.default_rng(0))
GRID = np.linspace(0, 1, 6000)


def result(n_jobs, gp=GP):
    prediction = gp.fit(*DATA, seed=0, p_target=0.8, draws=200, n_jobs=n_jobs).predict(GRID, n_jobs=n_jobs)
    return np.array([prediction.mean, prediction.std])


@pytest.fixture(scope="module")
def serial():
    return result(None)


@pytest.mark.slow
def test_processes(serial):
    np.testing.assert_array_equal(result(2), serial)


def many_rows(n_jobs):
    x = np.random.default_rng(0).random(45_000)
    y = x + np.random.default_rng(1).standard_normal(len(x))
    return cgp.GP([], cgp.RBF(1.0, 0.5), noise_variance=1).fit(x, y, n_jobs=n_jobs).predict(x[:9]).mean


@pytest.mark.slow
def test_a_dask_cluster(serial):
    distributed = pytest.importorskip("distributed")
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**cluster) as local, distributed.Client(local), joblib.parallel_config("dask"):
        np.testing.assert_array_equal(many_rows(2), many_rows(1))
        np.testing.assert_array_equal(result(2), serial)


def test_models_and_posteriors_pickle(serial):
    posterior = pickle.loads(pickle.dumps(GP)).fit(*DATA, seed=0, p_target=0.8, draws=200)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(posterior)).predict(GRID).mean, serial[0])


def test_no_count_of_jobs_follows_joblibs_configuration():
    def threads(n_jobs):
        return set(spread(threading.get_ident, [()] * 4, n_jobs))

    here = {threading.get_ident()}
    assert threads(None) == here
    with joblib.parallel_config("threading", n_jobs=2):
        assert not threads(None) & here
        assert threads(1) == here
