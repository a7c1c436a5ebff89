"""These tests need the wheels in dist/: `make check-portable` and `make check-wheels` run them."""

import pytest

from installing import HERE, ROOT, Python


@pytest.fixture(scope="session")
def expected(tmp_path_factory):
    """The results of the checkout's native library, which the other tests hold to the truth."""
    python = Python(tmp_path_factory.mktemp("expected"))
    python.run(HERE / "exercise.py", "save", "expected.npz", PYTHONPATH=str(ROOT / "python"))
    return python.folder / "expected.npz"
