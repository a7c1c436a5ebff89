"""The two sides of the C interface agree, and a disagreement is an error."""

import ctypes
import enum
import inspect
from dataclasses import dataclass

import numpy as np
import pytest

from epsf_net._native import diagnostics, enums, library, structs
from epsf_net._native.enums import Status
from epsf_net._native.models import BICUBIC, NativeModel, Rbf
from epsf_net._native.planning import oversampling_for_width
from epsf_net._native.records import BadCallError
from epsf_net._stars.flat import FlatStars
from simulated import single, table


def described(part):
    values = library.run("describe", settings={}).values
    names = [name for name in values if name.startswith(f"{part}.")]
    return {name.removeprefix(f"{part}."): int(values[name]) for name in names}


def test_both_sides_have_the_same_enums():
    ours = {
        f"{title}.{name}".replace("_", "").lower(): member.value
        for title, kind in inspect.getmembers(enums, inspect.isclass)
        if issubclass(kind, enum.Enum)
        for name, member in kind.__members__.items()
    }
    assert ours == {name.lower(): value for name, value in described("enums").items()}


def test_both_sides_have_structs_of_the_same_size():
    names = ["ArrayArgument", "ImageArrays", "Message", "StarArrays"]
    ours = {name: ctypes.sizeof(getattr(structs, name)) for name in names}
    ours |= {"StarFit": structs.STAR_FIT.itemsize, "Target": structs.TARGET.itemsize}
    ours["PlacedStar"] = structs.PLACED_STAR.itemsize
    ours["ListedStar"] = structs.LISTED_STAR.itemsize
    assert ours == described("sizes")


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"size": 5}, "degree is missing"),
        ({"size": 5, "degre": 4}, "degree is missing"),
        ({"size": 5, "degree": 4, "threads": 1}, "not read: threads"),
        ({"size": (5, 5), "degree": 4}, "size has 2 values"),
        ({"size": "five", "degree": 4}, "not a number"),
    ],
)
def test_a_missing_misspelt_or_unread_setting_is_our_bug(settings, fault):
    with pytest.raises(BadCallError, match=fault) as caught:
        library.run("kernel", settings=settings)
    assert not isinstance(caught.value, ValueError)


@dataclass
class TooFew:
    oversampling: int
    fwhm: float


@dataclass
class TooMany(TooFew):
    stars_needed: int
    seeing: float


@pytest.mark.parametrize(
    ("record", "fault"), [(TooFew, "not read: stars_needed"), (TooMany, "seeing is missing")]
)
def test_a_missing_or_unread_result_is_our_bug(record, fault):
    results = library.run("oversampling_for_width", settings={"fwhm": 1.5, "stars": 100})
    with pytest.raises(BadCallError, match=fault):
        results.take(record)


def test_an_enum_that_the_core_lacks_is_our_bug():
    with pytest.raises(BadCallError, match="kernel cannot be"):
        NativeModel.of(table(), (4, 4), (18, 18), Rbf(kernel=99999999999))


@pytest.mark.parametrize(
    ("cells", "oversampling", "limit"), [(2**31 - 1, 4, "100 cells"), (3, 2**31 - 1, "512")]
)
def test_the_core_refuses_huge_maps_itself(cells, oversampling, limit):
    stars, model = FlatStars(single(4)), NativeModel.of(table(), (4, 4), (18, 18), BICUBIC)
    options = {"fit_box": None, "oversampling": (oversampling, 3), "cells": cells, "threads": 1}
    with pytest.raises(ValueError, match=limit):
        diagnostics.validate(stars.native, [model] * 4, None, **options)


def test_numbers_cross_exactly():
    fwhm = np.nextafter(4 / 3, 2)
    assert oversampling_for_width(fwhm, 100).fwhm == fwhm


def test_a_library_of_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(library, "_VERSION", library._VERSION + 1)
    with pytest.raises(ImportError, match="another version"):
        library._load.__wrapped__()


@pytest.mark.parametrize("name", sorted(set(library._SIGNATURES) - {"last_error", "model_free"}))
@pytest.mark.parametrize("number", [0, -1, 2**31 - 1])
def test_null_pointers_are_a_bad_call(name, number):
    def empty(kind):
        return number if kind in (ctypes.c_int, ctypes.c_int64) else kind()

    function = getattr(library._library(), f"epsf_{name}")
    assert function(*map(empty, library._SIGNATURES[name])) == Status.BAD_CALL
    assert library._library().epsf_last_error(None, number) == 0
