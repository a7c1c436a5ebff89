"""The core under a limit on the address space."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, resource, sys
import numpy as np
import epsf_net
size = lambda: int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
before = size()
resource.setrlimit(resource.RLIMIT_AS, (before + 3 * 2**30,) * 2)
epsf_net.smoothing_kernel(5, 4)
print((size() - before) / 2**30, "DOTNET_GCRegionRange" in os.environ)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on memory")
@pytest.mark.parametrize(("chosen", "gigabytes"), [(None, 1), ("80000000", 2)])
def test_the_core_takes_a_third_of_the_free_space_or_what_is_chosen(chosen, gigabytes):
    environment = os.environ | ({"DOTNET_GCRegionRange": chosen} if chosen else {})
    command = [sys.executable, "-c", SCRIPT]
    run = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    taken, is_set = run.stdout.split()
    # The library and the runtime's own tables take a little more.
    assert gigabytes - 0.01 < float(taken) < gigabytes + 0.3
    assert is_set == str(chosen is not None)
