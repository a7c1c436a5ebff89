"""What every later release must keep: the public surface, and the files of each format version.

To add to the surface, run this file, and check that surface.txt only gained.
"""

import dataclasses
import inspect
import sys
import typing
from pathlib import Path

import numpy as np
import pytest

import epsf_net
from epsf_net._cli import main
from epsf_net._diagnostics import phase_errors, side_by_side
from epsf_net._files import own
from epsf_net._models import distortion, varying

KEPT = Path(__file__).with_name("kept")
# Users get these from functions, without importing them.
RETURNED = [
    *(side_by_side.Comparison, distortion.Distortion, varying.VaryingImagePSF),
    *(phase_errors.Validation, phase_errors.PhaseErrors, phase_errors.PhaseMap),
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    return str(inspect.Signature(plain))


def described(name, thing):
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from described(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing):
        yield name
        ours = [base for base in thing.__mro__ if base.__module__.startswith("epsf_net")]
        members = {key: value for base in ours[::-1] for key, value in vars(base).items()}
        if dataclasses.is_dataclass(thing):
            members |= dict.fromkeys(field.name for field in dataclasses.fields(thing))
        for key, value in sorted(members.items()):
            # astropy's metaclass writes some methods, in ways that differ by version.
            is_ours = inspect.isfunction(value) and "epsf_net" in value.__code__.co_filename
            if is_ours and (key[0] != "_" or key in ("__init__", "__call__")):
                yield f"{name}.{key}{signature(value)}"
            elif key[0] != "_" and (
                value is None or isinstance(value, property) or hasattr(value, "attrname")
            ):
                yield f"{name}.{key}"
    else:
        yield name + (signature(thing) if callable(thing) else "")


def surface():
    yield from described("epsf_net", epsf_net)
    for kind in RETURNED:
        yield from described(kind.__name__, kind)
    for name, command in sorted(main.commands.items()):
        for option in command.params:
            yield f"epsf {name} {' '.join(option.opts + option.secondary_opts)}"


def test_the_public_surface_is_as_recorded():
    assert [*surface()] == (KEPT / "surface.txt").read_text("utf-8").splitlines()


def public_objects():
    modules = [epsf_net, epsf_net.frames, epsf_net.plots, epsf_net.synthetic]
    things = [getattr(module, name) for module in modules for name in module.__all__]
    return [thing for thing in things + RETURNED if not inspect.ismodule(thing)]


@pytest.mark.parametrize("thing", public_objects(), ids=lambda thing: thing.__name__)
def test_tools_can_read_the_source_and_the_types(thing):
    assert thing.__name__ in inspect.getsource(thing)
    assert Path(inspect.getsourcefile(thing)).samefile(sys.modules[thing.__module__].__file__)
    members = vars(thing).values() if inspect.isclass(thing) else []
    for part in [thing, *filter(inspect.isfunction, members)]:
        assert set(typing.get_type_hints(part)) >= set(inspect.get_annotations(part))


def test_a_file_of_each_kind_and_version_is_kept():
    names = {
        f"{version}-{kind}.fits" for version in range(1, own.VERSION + 1) for kind in own._KINDS
    }
    assert {path.name for path in KEPT.glob("*.fits")} == names


@pytest.mark.parametrize("path", sorted(KEPT.glob("*.fits")), ids=lambda path: path.stem)
def test_every_kept_file_opens_whole(path):
    """Each holds, in its meta, some of its values as the release that wrote it evaluated them."""
    model = epsf_net.read(path)
    x, y, *star = model.meta["arguments"]
    assert np.allclose(
        model.evaluate(np.array(x), np.array(y), *star), model.meta["values"], rtol=1e-7
    )


if __name__ == "__main__":
    (KEPT / "surface.txt").write_text("\n".join([*surface(), ""]), "utf-8")
