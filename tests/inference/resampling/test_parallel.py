import os
import select
import signal
import subprocess
import sys

import joblib
import pytest

import tagglm as tg
from tagglm.inference.resampling.parallel import replicate
from tests.fish import simulated_fish


def answers(n_jobs):
    fit = tg.BayliffMobrandModel.from_formula("rate ~ length", simulated_fish(600), tags="tags", time="years").fit()
    design = tg.StudyDesign(seeded=100).simulate(4, seed=1, n_jobs=n_jobs)
    return fit.bootstrap(12, seed=1, n_jobs=n_jobs).params, fit.sample(400, 2, seed=1, n_jobs=n_jobs).params, design


@pytest.fixture(scope="module")
def alone():
    return answers(1)


@pytest.mark.slow
def test_one_seed_gives_one_answer_for_any_number_of_jobs(alone):
    assert [a.equals(b) for a, b in zip(answers(2), alone, strict=True)] == [True] * 3


@pytest.mark.slow
def test_the_same_calls_run_on_a_dask_cluster(alone):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert set(replicate(lambda rng: os.getpid(), 20, 1, -1)) <= set(client.run(os.getpid).values())
        assert [a.equals(b) for a, b in zip(answers(-1), alone, strict=True)] == [True] * 3


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it needs a POSIX terminal")
@pytest.mark.parametrize(
    ("call", "unit"),
    [("bootstrap(30_000)", b"refits"), ("bootstrap(30_000, n_jobs=2)", b"refits"), ("sample(10**6)", b"draws")],
)
def test_a_long_run_shows_a_bar_on_a_terminal_and_stops_on_ctrl_c(call, unit):
    import pty
    import termios

    script = (
        "import signal, tagglm as tg\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "fit = tg.DoubleTagModel.from_formula('', {'tags': [2, 2, 1] * 50}, tags='tags').fit()\n"
        f"try:\n    fit.{call}\nexcept KeyboardInterrupt:\n    print('stopped')"
    )
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    with subprocess.Popen([sys.executable, "-c", script], stderr=theirs, stdout=subprocess.PIPE) as process:
        try:
            shown = b""
            while unit not in shown and select.select([ours], [], [], 60)[0]:
                shown += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60)[0].strip(), process.returncode) == (b"stopped", 0)
        finally:
            process.kill()
            os.close(ours), os.close(theirs)
    assert b"%|" in shown


def test_there_is_no_bar_away_from_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("tagglm.inference.resampling.parallel._QUIET_SECONDS", 0)
    assert len(replicate(lambda rng: 0, 3, 1, 1)) == 3
    assert capsys.readouterr() == ("", "")
