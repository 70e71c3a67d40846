"""How many threads a fit takes."""

import os

import joblib
import pytest
from distributed.nanny import _get_env_variables

from statsmodels_choice.estimation.threads import serial, thread_count

SETTINGS = "distributed.nanny.pre-spawn-environ"


@pytest.fixture
def environment(monkeypatch):
    """A process with six cores and no settings."""
    monkeypatch.setattr(joblib, "cpu_count", lambda: 6)
    monkeypatch.setattr(os, "environ", {})
    return os.environ


def start_a_cluster():
    """Do to the environment what Dask does before it spawns a worker."""
    os.environ.update(_get_env_variables(SETTINGS))


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        ({}, 6),
        ({"OPENBLAS_NUM_THREADS": "1"}, 6),
        ({"OMP_NUM_THREADS": "1"}, 1),
        ({"OMP_NUM_THREADS": "3"}, 3),
        ({"MALLOC_TRIM_THRESHOLD_": "0", "OMP_NUM_THREADS": "1"}, 1),
    ],
)
def test_a_local_cluster_does_not_change_the_count(environment, own, expected):
    environment.update(own)
    assert thread_count() == expected
    start_a_cluster()
    assert "OMP_NUM_THREADS" in environment and thread_count() == expected
    environment["OMP_NUM_THREADS"] = "2"
    assert thread_count() == 2
    with serial():
        assert thread_count() == 1


def test_the_count_is_joblibs(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert thread_count() == 1
