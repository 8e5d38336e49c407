import os
import signal
import sys

import numpy as np
import pytest
import vips
from distributed import Client, LocalCluster

PRIORS = "param a, b ~ normal(0, 3)"
OPTIONS = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.mark.filterwarnings("error:.*never used")
def test_a_killed_worker_changes_no_draw(tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def log_lik(point):
        # Near the peak, so in the middle of the fit, the first worker to get there dies.
        if os.getpid() != parent and abs(point["a"] - 1) < 0.01:
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os.kill(os.getpid(), signal.SIGKILL)
        return -0.5 * ((point["a"] - 1) ** 2 + (point["a"] + point["b"]) ** 2) / 0.04

    with LocalCluster(**OPTIONS) as cluster, Client(cluster) as client:
        spread = vips.fit(PRIORS, log_lik, executor=client, workers=2)
    serial = vips.fit(PRIORS, log_lik, workers=2)
    assert marker.exists()
    assert spread.ok
    assert all(np.array_equal(spread.draws[name], serial.draws[name]) for name in ["a", "b", "lp__"])


def test_workers_need_vips_to_calibrate_but_not_to_simulate():
    model = "data y = zeros(3); param m ~ normal(0, 1); y ~ normal(m, 1)"
    with LocalCluster(**OPTIONS) as cluster, Client(cluster) as client:
        assert vips.fit(PRIORS, lambda point: -(point["a"] ** 2), executor=client).ok
        assert not any(client.run(lambda: "vips" in sys.modules).values())
        assert vips.calibrate(model, sets=6, executor=client).summary == vips.calibrate(model, sets=6).summary
