"""A Python of some platform, with a wheel from dist/ installed outside the checkout."""

import os
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from epsf_net import __version__

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
DIST = ROOT / "dist"
PLATFORMS = ROOT / "build" / "platforms"
SDIST = DIST / f"epsf_net-{__version__}.tar.gz"


def wheel(platform):
    return DIST / f"epsf_net-{__version__}-py3-none-{platform}.whl"


WHEELS = [*map(wheel, ["any", "manylinux_2_17_x86_64", "manylinux_2_17_aarch64"])]


@dataclass
class Python:
    """It runs in `folder`, and installs into a folder there."""

    folder: Path
    command: list = field(default_factory=lambda: [sys.executable])
    variables: dict = field(default_factory=dict)

    @property
    def site(self):
        return self.folder / "site"

    def run(self, *arguments, status=0, **variables):
        """What it printed. It fails if it takes so long that it must have hung."""
        environment = os.environ | {"PYTHONPATH": str(self.site)} | self.variables | variables
        done = subprocess.run(
            [*map(str, [*self.command, *arguments])],
            cwd=self.folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert done.returncode == status, done.stdout
        return done.stdout

    def install(self, *arguments):
        self.run("-m", "pip", "install", "--no-index", "--no-deps", "--target", "site", *arguments)
        return self

    def install_choosing(self):
        """Let its own pip choose among the three wheels, and return the platform of its choice."""
        for each in WHEELS:
            (self.folder / each.name).write_bytes(each.read_bytes())
        self.install("--no-compile", "--find-links", ".", "epsf-net")
        (header,) = self.site.glob("*.dist-info/WHEEL")
        return header.read_text().partition("Tag: py3-none-")[2].strip()

    def check_results(self, expected, **variables):
        output = self.run(HERE / "exercise.py", "compare", expected, **variables)
        print(output)
        assert str(self.site) in output
