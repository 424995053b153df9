"""Tasks give the same results, and raise the same errors, on one processor and on several."""

import subprocess
import sys

import pytest

SCRIPT = """
import os, time
import joblib
from tagglm.report.tasks import Tasks, on_all_processors

joblib.cpu_count, first = lambda: 3, os.getpid()

def slowly(k):
    time.sleep(0.05)
    return k * k, os.getpid()

def dies_in_a_copy():
    return "here" if os.getpid() == first else os._exit(1)

with on_all_processors():
    results = Tasks([lambda k=k: slowly(k) for k in range(12)]).results()
    assert [square for square, _ in results] == [k * k for k in range(12)]
    assert len({process for _, process in results}) > 1
    tasks = Tasks([dies_in_a_copy] * 4)
    time.sleep(0.2)
    assert tasks.results() == ["here"] * 4
    tasks = Tasks([lambda: 1 / 0])
    time.sleep(0.2)
    try:
        tasks.results()
    except ZeroDivisionError:
        print("raised")
    Tasks([lambda: time.sleep(1000)])  # It is stopped at the end of the block.
assert Tasks([os.getpid] * 3).results() == [first] * 3
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux shares the tasks.")
def test_shared_tasks_keep_their_order_and_survive_a_failed_worker():
    assert (
        subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True).stdout == "raised\n"
    )
