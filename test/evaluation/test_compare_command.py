import csv
from dataclasses import replace

import numpy as np
import pytest

from gnss_ins_ukf.cli.main import main
from gnss_ins_ukf.evaluation.comparison import STANDARD_COLUMNS, Comparison
from gnss_ins_ukf.evaluation.papers import EXPERIMENTS
from gnss_ins_ukf.evaluation.papers.experiment import settled_after_s
from gnss_ins_ukf.evaluation.trials import Simulated, run_trials
from gnss_ins_ukf.sim import GnssModel, Scenario

pytest.importorskip("matplotlib")
SHORT = "--duration 20 --rest 0 --imu-rate 50 --gnss-rate 1"


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_filters_by_outages_by_seeds(tmp_path, capsys):
    options = f"--filters ekf,m_srukf --outage +10:10 --seeds 2 --jobs 1 {SHORT}"
    assert main(["compare", "--out", str(tmp_path), *options.split()]) == 0
    rows = rows_of(tmp_path / "comparison.csv")
    assert len({(row["case"], row["filter"], row["seed"]) for row in rows}) == len(rows) == 8
    assert all(float(row["update_us"]) > 0 for row in rows)
    assert [bool(row["outage_3d_max_mean"]) for row in rows] == [False] * 4 + [True] * 4
    mean = np.mean([float(row["horizontal_rms"]) for row in rows[:2]])
    assert f"{mean:.3f}" in capsys.readouterr().out.splitlines()[4]
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")


def test_a_recording_gives_the_same_figures_on_a_dask_cluster(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--out", ".", *SHORT.split()]) == 0
    command = "compare --imu imu.csv --gnss rover.obs --nav broadcast.nav --truth truth.csv"
    command += " --filters ekf srukf"
    assert main(f"{command} --jobs 1 --out here".split()) == 0
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert main(f"{command} --scheduler {cluster.scheduler_address} --out there".split()) == 0
    here, there = (rows_of(tmp_path / name / "comparison.csv") for name in ("here", "there"))
    assert [row["rms_3d"] for row in here] == [row["rms_3d"] for row in there]
    assert len(there) == 2 and float(there[0]["rms_3d"]) < 6


def test_a_failed_run_is_listed_beside_the_rest():
    good = EXPERIMENTS["close-pseudolite"].trials(["ekf"], 1)[0]
    blind = Simulated(Scenario(duration_s=5.0, gnss=GnssModel(max_satellites=2)))
    results = run_trials([replace(good, seed=1, open_input=blind), good], processes=1)
    table = Comparison("", results, STANDARD_COLUMNS).table()
    assert "1 of 2" in table and "seed 1: no solution" in table
    assert f"{results[1].figures['rms_3d']:.3f}" in table


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--filters ekf kalman", "must be one of"),
        ("--outage 60:30", "outside the run"),
        ("--truth truth.csv", "a recording needs"),
        ("--imu a.csv --gnss b.obs --seeds 3", "only the one"),
        ("--imu a.csv --gnss b.obs", "no such file"),
        ("--max-satellites 2 --duration 5 --filters ekf", "every run failed"),
    ],
)
def test_bad_input_is_named(capsys, options, message):
    assert main(["compare", *options.split()]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_filter_of_an_experiment_has_the_same_tuning_and_data(name):
    experiment = EXPERIMENTS[name]
    trials = experiment.trials(["ekf", "ukf"], seeds=1)
    for first, second in zip(trials[::2], trials[1::2], strict=True):
        assert replace(first.config, filter="ukf") == second.config != first.config
        assert (first.open_input, first.outages) == (second.open_input, second.outages)


def test_a_warning_is_shown_once_for_all_runs(caplog):
    assert main(["compare", *["--duration", "3", "--filters", "ekf", "srukf", "--jobs", "1"]]) == 0
    assert caplog.text.count("heading was never found") == 1 and "in 2 of 2 runs" in caplog.text


@pytest.mark.slow
def test_total_state_filters_recover_from_a_right_angle():
    trials = EXPERIMENTS["heading"].trials(["ukf", "nsukf"], seeds=1)
    results = run_trials([trial for trial in trials if trial.case == "90° wrong"], processes=1)
    assert [result.figures["heading_rms"] > 5 for result in results] == [True, True]
    assert max(result.figures["final_heading_rms"] for result in results) < 2


@pytest.mark.slow
def test_the_uav_paper_is_matched_with_seven_satellites_and_with_three():
    seven, three, aided = run_trials(EXPERIMENTS["reduced-sigma-srukf"].trials(["m_srukf"], 1), 1)
    paper = {"north": 1.24, "east": 0.65, "up": 1.23, "roll": 0.06, "pitch": 0.05, "heading": 0.18}
    assert not [axis for axis, sd in paper.items() if seven.figures[f"{axis}_sd"] > sd]
    assert aided.figures["worst_axis"] < 7.2 < three.figures["worst_axis"] < 85


def test_settling_time():
    time_s = np.arange(4.0)
    errors = ([0, 0, 0, 0], [5, 0, -5, 0], [0, 0, 0, np.nan])
    assert [settled_after_s(time_s, np.array(e), 1.0) for e in errors] == [0, 3, np.inf]
