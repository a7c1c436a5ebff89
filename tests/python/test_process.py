"""Life inside a Python process: signals, threads and forks."""

import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from simulated import build, single

ENDLESS = """
import os, signal, sys, threading
sys.path.insert(0, sys.argv[1])
from simulated import build, single
signal.signal(signal.SIGINT, signal.default_int_handler)
stars = single(500)
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    build(stars, method="photutils", refinement_iters=10**9)
except KeyboardInterrupt:
    print("interrupted, then built", build(stars).epsf.data.shape)
"""


def built_values(seed):
    return build(single(100, seed)).epsf.data


def test_ctrl_c_stops_a_build_and_the_next_one_works():
    command = [sys.executable, "-c", ENDLESS, str(Path(__file__).parent)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert run.stdout == "interrupted, then built (37, 37)\n"
    assert "KeyboardInterrupt" not in run.stderr


def test_the_gil_is_free_while_the_core_runs():
    """With switching turned off, this thread can run only when the builder lets go of the GIL."""
    stars, interval, seen = single(2000), sys.getswitchinterval(), set()
    worker = threading.Thread(target=build, args=(stars,), kwargs={"threads": 1})
    sys.setswitchinterval(1000)
    try:
        worker.start()
        while worker.is_alive():
            seen.add(sys._current_frames()[worker.ident].f_code.co_qualname)
            worker.join(0.001)
    finally:
        sys.setswitchinterval(interval)
    assert "call" in seen


def test_builds_in_several_threads_do_not_mix():
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal([*pool.map(built_values, range(8))], [*map(built_values, range(8))])


@pytest.mark.filterwarnings("ignore:This process.*fork")
def test_a_forked_pool_gives_the_same_answers():
    expected = [*map(built_values, range(20))]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_array_equal(pool.map_async(built_values, range(20)).get(timeout=120), expected)
