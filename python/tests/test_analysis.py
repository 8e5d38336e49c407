import multiprocessing
import pickle
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import vips

ROOT = Path(__file__).resolve().parents[2]
GROUPS = "data site, y\nparam m[max(site)] ~ normal(0, 1)\ny ~ normal(m[site], 1)"
ROWS = pd.DataFrame({"site": ["north", "<south>", "north", "north", "<south>"], "y": [2.0, -1, 3, 3, np.nan]})
MEAN = "data y = zeros(3); param m ~ normal(0, 1); y ~ normal(m, 1)"

pytestmark = pytest.mark.filterwarnings("ignore::vips.VipsNote")


@pytest.fixture(scope="module")
def fit():
    return vips.fit(GROUPS, data=ROWS)


def test_tables_have_labels_and_match_the_closed_form(fit):
    table = fit.table(interval=0.95)
    assert list(table.index) == ["m[north]", "m[<south>]"] and list(table.columns)[2:] == ["2.5%", "50%", "97.5%"]
    assert table.loc["m[north]", "97.5%"] == pytest.approx(2 + 1.96 * 0.5, abs=0.1)
    assert fit.labels("m") == ["north", "<south>"]
    assert np.array_equal(fit.evaluate('m["north"] * 1.5'), fit.draws["m"][:, 0] * 1.5)
    assert np.array_equal(fit.evaluate("m * 1.1"), fit.draws["m"] * 1.1)


def test_new_rows_and_missing_outcomes_are_predicted(fit):
    with pytest.warns(vips.VipsNote, match="max"):
        new = fit.predictions(pd.DataFrame({"site": ["<south>", "north"]}))
    assert new["mean"].to_numpy() == pytest.approx([-0.5, 2], abs=0.1)
    assert new["sd"].to_numpy() == pytest.approx([1.5**0.5, 1.25**0.5], abs=0.06)
    assert list(fit.predictions(missing=True).index) == ["y.5"]
    assert fit.predictions(missing=True, summary=False, draws=7).shape == (7, 1)
    assert fit.predict(data={"site": ["north"]})["y"].shape == (4000, 1)
    held_out = fit.log_likelihood({"site": ["north"], "y": [0.0]})["y"][:, 0]
    assert held_out == pytest.approx(-0.5 * fit.draws["m"][:, 0] ** 2 - 0.5 * np.log(2 * np.pi))
    with pytest.raises(vips.VipsError, match="never saw"):
        fit.predictions({"site": ["east"]})


def test_arviz_gets_every_group_with_coordinates(fit):
    data = fit.to_arviz({"site": ["north"]})
    assert float(data.posterior["m"].sel(site="north").mean()) == pytest.approx(2, abs=0.05)
    assert data.posterior_predictive["y"].shape == data.log_likelihood["y"].shape == (1, 4000, 4)
    assert list(data.observed_data["y"].values) == [2, -1, 3, 3] and data.predictions["y"].shape == (1, 4000, 1)


def test_a_notebook_shows_labels_as_text(fit, tmp_path):
    report = fit.report(tmp_path / "fit.html")
    assert (tmp_path / "fit.html").read_text() == report.html and "m[&lt;south&gt;]" in fit._repr_html_()
    assert all("<south>" not in page for page in [report.html, report._repr_html_(), fit._repr_html_()])


def test_no_file_of_another_kind_is_replaced_unasked(fit, tmp_path):
    (path := tmp_path / "model.vips").write_text(MEAN)
    for write in [fit.save, fit.report, lambda path: vips.fit(MEAN, save=path)]:
        with pytest.raises(vips.VipsError, match="force=True"):
            write(path)
    assert path.read_text() == MEAN
    fit.save(path, force=True)
    assert vips.Fit.open(path).ok


def test_forecasts_and_comparisons_are_data_frames(fit):
    decay = vips.Model("param k ~ normal(1, 1e-6); ode s(times = [1]) { state x = 1; x' = -k * x }")
    last = decay.trajectories(until=3).iloc[-1]
    assert (last["time"], last["q50"]) == (3, pytest.approx(np.exp(-3), rel=1e-4))
    pooled = vips.fit("data y; param m ~ normal(0, 1); y ~ normal(m, 1)", data=ROWS)
    table = vips.compare({"by site": fit, "pooled": pooled})
    odds = np.exp(fit.log_evidence - pooled.log_evidence)
    assert table.loc["by site", "probability"] == pytest.approx(odds / (1 + odds))


def test_simulated_data_follows_the_given_parameters():
    design = pd.DataFrame({"site": ["a", "b"] * 500})
    made = vips.simulate(GROUPS, data=design, at={"m": [5, -5]})
    assert made.to_pandas().groupby("site")["y"].mean().to_numpy() == pytest.approx([5, -5], abs=0.15)
    assert list(made.truth["m"]) == [5, -5] and vips.fit(made.model).ok
    with pytest.raises(vips.VipsError, match="3 values for `m`"):
        vips.simulate(GROUPS, data=design, at={"m": [1, 2, 3]})


def test_calibration_is_the_same_on_any_executor():
    own = vips.calibrate(MEAN, sets=12, draws=500)
    assert own.ok and own.table().loc["m", "contraction"] == pytest.approx(0.75, abs=0.03)
    for pool in [ThreadPoolExecutor(2), ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))]:
        with pool:
            assert vips.calibrate(MEAN, sets=12, draws=500, executor=pool).summary == own.summary


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_that_forks_after_a_fit_can_fit(fit):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        again = pool.apply_async(vips.fit, (vips.Model(GROUPS, ROWS),)).get(timeout=120)
    assert np.array_equal(again.draws["m"], fit.draws["m"])
    assert pickle.loads(pickle.dumps(fit)).labels("m") == fit.labels("m")


def test_an_infinite_value_keeps_the_good_ones_beside_it(tmp_path):
    calls = []

    def log_lik(point):
        calls.append(point)
        return np.inf if len(calls) == 3 else 0.0

    with pytest.raises(vips.VipsError, match="nothing was changed"):
        vips.fit("param x ~ normal(0, 1)", log_lik, save=tmp_path / "fit.json")
    assert vips.Run.open(tmp_path / "fit.json").ask().ids == [3]


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)[0], {})
    assert "crop against nitrogen: Dene" in (tmp_path / "trial.html").read_text()


def test_a_petab_problem_is_imported_and_its_log_joint_splits(tmp_path):
    path = vips.import_petab(ROOT / "tests/petab/uptake.yaml", tmp_path)
    model, nominal = vips.Model(path), pd.read_csv(tmp_path / "uptake_nominal.csv")
    parts = model.logp(nominal, parts=True).iloc[0]
    assert parts["log_prior"] == pytest.approx(-np.log(2 * 0.5 * 0.05 * 72 * np.log(10) ** 3))
    assert model.logp(nominal.iloc[0].to_dict())["lp__"][0] == pytest.approx(parts["log_prior"] + parts["log_lik"])
    path.write_text("# mine")
    with pytest.raises(vips.VipsError, match="differs"):
        vips.import_petab(ROOT / "tests/petab/uptake.yaml", tmp_path)


def test_the_log_joint_can_be_summarised_by_name(fit):
    assert fit.table("lp__").loc["lp__", "mean"] == pytest.approx(fit.draws["lp__"].mean())


def test_each_row_of_a_matrix_is_a_vector():
    fit = vips.fit("param w[2, 3] ~ normal(0, 1)")
    assert all(np.array_equal(fit.evaluate(f"w.{k + 1}"), fit.draws["w"][:, k]) for k in range(2))
