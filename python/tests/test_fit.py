import math
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import vips

MODELS = Path(__file__).resolve().parents[2] / "models"
PRIOR = "param rate ~ gamma(2, 1)"
# Seven events in unit time: the posterior is gamma(9, 2).
MEAN, EVIDENCE = 4.5, math.log(8) - 9 * math.log(2)


def poisson(point):
    return 7 * math.log(point["rate"]) - point["rate"] - math.lgamma(8)


def test_numpy_data_keeps_its_shape_and_gaps():
    x = np.array([[1.0, 0], [0, 1], [1, 0]])
    fit = vips.fit("data X, y; param b[2] ~ normal(0, 1); y ~ normal(X @ b, 1)", data={"X": x, "y": [4, -2, np.nan]})
    assert fit.ok
    assert fit.draws["b"].mean(axis=0) == pytest.approx([2, -1], abs=0.05)


def test_a_data_frame_is_read_like_a_file():
    frame = pd.DataFrame({"site": ["west", "east", "west"], "y": [3.0, -3.0, 3.0]})
    fit = vips.fit("data site, y; param m[2] ~ normal(0, 100); y ~ normal(m[site], 0.1)", data=frame)
    assert fit.draws["m"].mean(axis=0) == pytest.approx([3, -3], abs=0.02)
    with pytest.raises(vips.VipsError, match=r"<0\.05"):
        vips.Model("data y", {"y": ["1.5", "<0.05"]})


def read(data, statements):
    return {
        name: draws[0].tolist()
        for name, draws in vips.fit(f"{statements}; param m ~ normal(0, 1); report n = m", data=data).draws.items()
    }


@pytest.mark.parametrize("kind", [pd.DataFrame, dict])
def test_categories_gaps_and_dates_keep_their_meaning(kind):
    data = kind(
        {
            "dose": pd.Categorical(["high", "low", "high"], ["low", "medium", "high"], ordered=True),
            "band": pd.Series(pd.cut([7, 1, 3], [0, 2, 5, 10])),
            "site": pd.Categorical(["west", "east", "west"]),
            "dv": [1.5, -99, 2],
            "start": pd.to_datetime(["2024-03-01", "2024-03-02", "2024-03-03"]),
            "end": pd.to_datetime(["2024-03-11", "2024-03-04", "2024-03-03"]),
        }
    )
    found = read(
        data,
        'data dose, band, site, dv missing ["-99"], start, end; report codes = concat(dose + 0, band + 0);'
        'report flags = concat(site == "east", dv == "-99"); report stay = end - start',
    )
    assert (found["codes"], found["flags"], found["stay"]) == ([3, 1, 3, 3, 1, 2], [0, 1, 0, 0, 1, 0], [10, 2, 0])
    with pytest.warns(UserWarning, match="`site` is text"):
        read(data, "data site; report twice = 2 * site")


def test_matrix_parameters_come_back_row_by_row():
    fit = vips.fit("param m[2, 3] ~ normal([[1, 2, 3], [4, 5, 6]], 0.01); report total = sum(m)")
    assert fit.draws["m"].mean(axis=0).round().tolist() == [[1, 2, 3], [4, 5, 6]]
    assert fit.to_pandas()["m.2.1"].mean() == pytest.approx(4, abs=0.01)


@pytest.mark.filterwarnings("error:.*never used")
class TestSimulators:
    def test_a_function_under_priors_gets_the_exact_answer(self):
        fit = vips.fit(PRIOR, poisson)
        assert fit.ok
        assert fit.draws["rate"].mean() == pytest.approx(MEAN, abs=0.08)
        assert fit.log_evidence == pytest.approx(EVIDENCE, abs=0.03)

    def test_by_hand_with_a_save_at_every_round(self, tmp_path):
        run = vips.Run(PRIOR)
        while request := run.ask():
            run.tell(request.ids[::-1], [poisson(point) for point in request.points()][::-1])
            run.save(tmp_path / "run.json")
            run = vips.Run.open(tmp_path / "run.json")
        assert np.array_equal(run.result().draws["rate"], vips.fit(PRIOR, poisson).draws["rate"])

    def test_an_interrupted_fit_resumes_to_the_same_draws(self, tmp_path):
        calls = []

        def interrupted(point):
            calls.append(point)
            if len(calls) == 1500:
                raise KeyboardInterrupt
            return poisson(point)

        with pytest.raises(KeyboardInterrupt):
            vips.fit(PRIOR, interrupted, save=tmp_path / "fit.json")
        fit = vips.resume(tmp_path / "fit.json", interrupted)
        assert len(calls) == fit.summary["evaluations"] + 1
        assert np.array_equal(fit.draws["rate"], vips.fit(PRIOR, poisson).draws["rate"])

    def test_a_raise_is_a_failed_point(self):
        def fragile(point):
            if point["rate"] < 1:
                raise ValueError("too slow")
            return poisson(point)

        with pytest.warns(UserWarning, match="too slow"):
            fit = vips.fit(PRIOR, fragile)
        assert fit.ok
        assert any("runs of the simulator failed" in warning for warning in fit.warnings)

    def test_always_raising_stops_with_the_traceback(self):
        with ThreadPoolExecutor(2) as pool, pytest.raises(vips.SimulatorError, match="KeyError: 'rat'"):
            vips.fit(PRIOR, lambda point: point["rat"], executor=pool)

    def test_noise_is_reported(self):
        rng = np.random.default_rng(1)
        fit = vips.fit(PRIOR, lambda point: poisson(point) + rng.normal(0, 0.3))
        assert any("noisy" in warning for warning in fit.warnings)
        assert fit.draws["rate"].mean() == pytest.approx(MEAN, abs=0.15)


def test_ctrl_c_stops_a_native_fit_and_saves_it(tmp_path):
    # The timer can fire only because the fit releases the GIL.
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        vips.fit(MODELS / "robot_four_goals.vips", save=tmp_path / "fit.json", target_ess=1_000_000)
        time.sleep(60)
    assert not vips.Fit.open(tmp_path / "fit.json").ok


def test_arviz_gets_draws_predictions_and_likelihoods():
    az = pytest.importorskip("arviz")
    data = vips.fit(MODELS / "eight_schools.vips").to_arviz()
    assert data.posterior["theta"].shape == (1, 4000, 8)
    assert data.observed_data["effect"].values.tolist() == [28, 8, -3, 7, -1, 1, 18, 12]
    loo = az.loo(data)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(-30.7, abs=0.3)


@pytest.mark.filterwarnings("error:.*never used")
class TestGradients:
    PRIORS = "param m[40, 2] ~ normal(0, 1); param shift ~ normal(0, 1)"
    SEEN = np.arange(80.0).reshape(40, 2) / 40

    def value_and_grad(self, point):
        miss = self.SEEN - point["m"]
        return -0.5 * (miss**2).sum(), {"m": miss, "shift": 0.0}

    def check(self, fit):
        assert fit.ok and fit.summary["gradients"] > 0 and fit.summary["evaluations"] < 30_000
        assert fit.draws["m"].mean(axis=0) == pytest.approx(self.SEEN / 2, abs=0.08)
        assert fit.log_evidence == pytest.approx(-(self.SEEN**2).sum() / 4 - 40 * math.log(2), abs=0.05)

    def test_a_function_gives_them_and_still_does_when_resumed(self, tmp_path):
        path = tmp_path / "fit.json"
        with pytest.warns(UserWarning, match="budget"):
            vips.fit(self.PRIORS, self.value_and_grad, value_and_grad=True, max_evals=2000, save=path)
        self.check(vips.resume(path, self.value_and_grad, max_evals=100_000))

    def test_they_are_told_by_hand_for_a_whole_batch(self):
        run = vips.Run(self.PRIORS, value_and_grad=True)
        while request := run.ask():
            miss = self.SEEN - request.parameters["m"]
            run.tell(request.ids, -0.5 * (miss**2).sum(axis=(1, 2)), {"m": miss, "shift": np.zeros(len(miss))})
        self.check(run.result())

    @pytest.mark.parametrize(
        ("gradient", "fault"), [({"m": SEEN}, "no entry for `shift`"), ({"m": SEEN.T, "shift": 0}, r"shape \(2, 40\)")]
    )
    def test_a_faulty_gradient_is_named(self, gradient, fault):
        with pytest.raises(vips.SimulatorError, match=fault):
            vips.fit(self.PRIORS, lambda _: (0.0, gradient), value_and_grad=True)


@pytest.mark.parametrize("kind", [pd.DataFrame, dict])
def test_none_is_missing_but_the_word_is_a_label(kind):
    data = kind({"dose": ["None", "Low", None]})
    assert read(data, "data dose; report gaps = is_missing(dose)")["gaps"] == [0, 0, 1]
