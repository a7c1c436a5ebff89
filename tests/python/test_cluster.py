"""Dask clusters whose workers are missing, or have another version. All are on this machine."""

import warnings

import pytest
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net._base import version
from epsf_net.frames._run import cluster

pytestmark = [pytest.mark.lengthy, pytest.mark.filterwarnings("ignore:Port 8787")]


def local_cluster(**options):
    from distributed import LocalCluster

    return LocalCluster(host="127.0.0.1", dashboard_address=None, threads_per_worker=1, **options)


def test_a_worker_of_another_version_is_refused(monkeypatch):
    with local_cluster(n_workers=1) as local:
        theirs = version.__version__
        monkeypatch.setattr(version, "__version__", "99.0")
        with pytest.raises(ValueError, match=f"has epsf-net {theirs}, and this is 99.0"):
            list(cluster.on_cluster(abs, [-1], local.scheduler_address))


def test_a_scheduler_without_workers_says_so_and_waits(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.05)
    said = []
    with local_cluster(n_workers=0, processes=False, protocol="tcp") as local:

        def start_a_worker(message, category, *_):
            if category is AstropyUserWarning:
                said.append(str(message))
                local.scale(1)

        with warnings.catch_warnings():
            warnings.simplefilter("always", AstropyUserWarning)
            warnings.showwarning = start_a_worker
            assert list(cluster.on_cluster(abs, [-1, -2], local.scheduler_address)) == [1, 2]
    assert len(said) == 1
    assert "has no workers" in said[0]
