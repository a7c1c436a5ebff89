"""The marks that programs leave in a header, which say how its image has been calibrated."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from epsf_net.frames._io.frame import Frame, Keywords

Step: TypeAlias = Literal["bias", "dark", "flat"]


class _Marks(NamedTuple):
    """The signs of one step. Any of them will do."""

    # ccdproc (core.py) and IRAF's ccdred add a card, whatever its value. HST's and JWST's pipelines
    # always have theirs, and set it to COMPLETE.
    cards: tuple[str, ...]
    # MaxIm DL's CALSTAT has a letter ("FITS File Header Definitions").
    letter: str
    # Siril (preprocess.c) and PixInsight (ImageCalibrationInstance.cpp) add a line of HISTORY.
    history: str


_MARKS: dict[Step, _Marks] = {
    "bias": _Marks(
        ("SUBBIAS", "ZEROCOR", "BIASCORR", "S_SUPERB"),
        "B",
        r"Calibrated with a (master|synthetic) bias|masterBias\.enabled: true",
    ),
    "dark": _Marks(
        ("SUBDARK", "DARKCOR", "DARKCORR", "S_DARK"),
        "D",
        r"Calibrated with (a|an optimized) master dark|masterDark\.enabled: true",
    ),
    "flat": _Marks(
        # A frame that is read from a file also has `flat_fielded`, from many more cards.
        ("FLATCOR",),
        "F",
        r"Calibrated with a master flat|masterFlat\.enabled: true",
    ),
}
# A card with one of these values says that its step has not been done.
_NOT_DONE = {"", "0", "F", "FALSE", "NO", "NONE", "OMIT", "PERFORM", "SKIPPED"}
# Siril and PixInsight save floats from 0 to 1, where 1 stands for this many counts.
_FULL_SCALE = 65535
_SCALING_PROGRAMS = re.compile("siril|pixinsight|ImageIntegration|ImageCalibration", re.IGNORECASE)
# A flat can lift a few pixels of such an image above 1, but never this far.
_MOST_SCALED = 10
# An image whose median is nearer 1 than this is a normalised flat.
_MOST_SCALED_MEDIAN = 0.9


def steps_done(frame: Frame) -> set[Step]:
    """A dark takes the bias with it, so it counts for both."""
    done = {step for step, marks in _MARKS.items() if _has(frame.header, marks)}
    if frame.flat_fielded:
        done.add("flat")
    if "dark" in done:
        done.add("bias")
    return done


def marked(header: Keywords, steps: set[Step]) -> Keywords:
    """The header with these steps recorded as MaxIm DL does, and with no pedestal."""
    letters = "".join(marks.letter for step, marks in _MARKS.items() if step in steps)
    return header | {"CALSTAT": letters, "PEDESTAL": 0}


def counts_per_unit(frame: Frame) -> int:
    """1, except for an image that Siril or PixInsight has scaled."""
    texts = (str(frame.header.get(key, "")) for key in ("PROGRAM", "SWCREATE", "HISTORY"))
    is_theirs = any(_SCALING_PROGRAMS.search(text) for text in texts)
    is_scaled = is_theirs and np.nanmax(frame.data) < _MOST_SCALED
    return _FULL_SCALE if is_scaled and np.nanmedian(frame.data) < _MOST_SCALED_MEDIAN else 1


def pedestal(frame: Frame) -> float:
    """What a program added after it subtracted the bias, so that no pixel is negative."""
    counts = frame.header.get("PEDESTAL")
    if "bias" not in steps_done(frame) or not isinstance(counts, (int, float)):
        return 0.0
    # MaxIm DL states what must be added to undo it, and PixInsight what it added.
    return abs(counts) / counts_per_unit(frame)


def _has(header: Keywords, marks: _Marks) -> bool:
    values = (str(header.get(card, "")).strip().upper() for card in marks.cards)
    state = str(header.get("CALSTAT", "")).strip().upper()
    return (
        any(value not in _NOT_DONE for value in values)
        or (marks.letter in state and re.fullmatch("[BDFMS]+", state) is not None)
        or re.search(marks.history, str(header.get("HISTORY", ""))) is not None
    )
