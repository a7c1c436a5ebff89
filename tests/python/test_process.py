"""Life inside a Python process: signals, threads, forks, memory and the C boundary."""

import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import fuzzing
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


INTERRUPTED = """
import os, random, signal, sys, threading, time
sys.path.insert(0, sys.argv[1])
import numpy as np
from simulated import build, linked, picture
from epsf_net import fit_stars, validate
signal.signal(signal.SIGINT, signal.default_int_handler)
stars, places = linked(20), 5 + 4.3 * np.indices((20, 20)).reshape(2, -1).T
image, expected = picture(places, [1e4] * 400, (95, 95)), build(stars).epsf
jobs = [
    *(lambda m=m: build(stars, method=m) for m in ("joint", "paper", "photutils")),
    lambda: build(stars, field_degree=1),
    lambda: validate(expected, stars),
    lambda: fit_stars(expected, image, places, match_seeing=True),
]
random.seed(0)
caught = 0
for job in 6 * jobs:
    timer = threading.Timer(10 ** random.uniform(-3.5, -1), os.kill, (os.getpid(), signal.SIGINT))
    try:
        timer.start()
        # Python itself drops an interrupt that lands in a finalizer, so this cannot wait for ever.
        end = time.monotonic() + 2
        while time.monotonic() < end:
            job()
    except KeyboardInterrupt:
        caught += 1
    timer.join()
print(caught, np.array_equal(build(stars).epsf.data, expected.data))
"""

REPEATED = """
import resource, sys
sys.path.insert(0, sys.argv[1])
from simulated import build, single
stars = single(40, shape=(5, 5))
for count in (300, 1000):
    for k in range(count):
        method = "joint" if k % 20 == 0 else ("paper", "photutils")[k % 2]
        build(stars, method=method, oversampling=2, maxiters=2, threads=2).epsf(0.1, 0.2)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""

CAPPED = """
import resource, sys
sys.path.insert(0, sys.argv[1])
import numpy as np
from photutils.psf import EPSFStar, EPSFStars
from simulated import build, image_model, single, table
import epsf_net
stars, model = single(20), image_model(table())
wide, many = EPSFStar(np.ones((1002, 3))), EPSFStar(np.ones((1001, 1001)))
build(stars)
used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + 2**27,) * 2)
for job in [
    lambda: build(stars, oversampling=513),
    lambda: build(stars, oversampling=500, method="paper"),
    lambda: build(stars, shape=10**6 + 1),
    lambda: build(EPSFStars([wide])),
    lambda: build(EPSFStars([many] * 2000)),
    lambda: epsf_net.fit_stars(model, np.broadcast_to(0.0, (10**5, 10**5)), [(1, 1)]),
    lambda: epsf_net.fit_stars(model, np.ones((9, 9)), [(1, 1)], fit_shape=503),
    lambda: epsf_net.smoothing_kernel(10**5 + 1, 2),
    lambda: build(EPSFStars([*stars] * 20), oversampling=220, method="paper"),
]:
    try:
        job()
    except (ValueError, MemoryError) as error:
        print("ValueError" if isinstance(error, ValueError) else type(error).__name__, error)
print(build(stars).epsf.data.shape)
"""


def printed(script):
    command = [sys.executable, "-W", "ignore", "-c", script, str(Path(__file__).parent)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    return run.stdout.splitlines()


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
            if frame := sys._current_frames().get(worker.ident):
                seen.add(frame.f_code.co_qualname)
            worker.join(0.001)
    finally:
        sys.setswitchinterval(interval)
    assert "run" in seen


def test_builds_in_several_threads_do_not_mix():
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal([*pool.map(built_values, range(8))], [*map(built_values, range(8))])


@pytest.mark.filterwarnings("ignore:This process.*fork")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_pool_gives_the_same_answers(start):
    expected = [*map(built_values, range(10))]
    with multiprocessing.get_context(start).Pool(2) as pool:
        assert_array_equal(pool.map_async(built_values, range(10)).get(timeout=120), expected)


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore:Port 8787")
def test_dask_workers_give_the_same_answers():
    from distributed import Client

    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(**options) as client:
        found = client.gather(client.map(built_values, range(4)))
    assert_array_equal(found, [*map(built_values, range(4))])


@pytest.mark.lengthy
def test_an_interrupt_at_any_time_does_no_harm():
    caught, is_same = printed(INTERRUPTED)[0].split()
    assert int(caught) >= 34
    assert is_same == "True"


@pytest.mark.lengthy
@pytest.mark.skipif(sys.platform != "linux", reason="counts in Linux's kilobytes")
def test_memory_does_not_grow_over_a_thousand_builds():
    before, after = map(int, printed(REPEATED))
    assert after - before < 8000  # each build allocates over 100 kB


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on memory")
def test_what_is_too_large_is_refused_within_a_small_memory():
    *refusals, beyond_memory, shape = printed(CAPPED)
    limits = ["512", "2049", "2049", "1001", "2000000000", "2000000000", "501", "must be"]
    assert len(refusals) == len(limits)
    for text, limit in zip(refusals, limits):
        assert text.startswith("ValueError")
        assert limit in text
    assert (beyond_memory.split()[0], shape) == ("MemoryError", "(37, 37)")


def test_random_calls_give_results_or_clear_errors():
    endings = [fuzzing.run(seed)[1] for seed in range(600)]
    assert 200 < endings.count("a result") < 500
