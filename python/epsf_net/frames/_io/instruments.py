"""What instruments and pipelines mean by their cards and flags.

To add one, add an entry to `INSTRUMENTS`, and a row to the table in docs/files.md.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from epsf_net.frames._io.frame import Keywords


@dataclass(frozen=True, kw_only=True)
class FlagBits:
    """The meaning of a plane of flags. Each field is a sum of flags, and the rest are harmless."""

    bad: int
    saturated: int = 0
    # A saturated pixel with one of these flags is a fault of the detector, and not a bright star.
    defective: int = 0
    # Whether a pixel that saturated late in a ramp of reads is still good, unless it is also bad.
    is_ramp: bool = False


@dataclass(frozen=True, kw_only=True)
class Instrument:
    name: str
    # Where the conventions come from.
    source: str
    # The cards that identify it, each with a pattern for its whole value, in any case.
    cards: Mapping[str, str]
    flags: FlagBits | None = None
    # The card that names the chip, and the number in an STDPSF library for each of its values.
    chip_card: str = ""
    detector_ids: Mapping[int | str, int] = field(default_factory=dict)
    # Cards that say that a flat was applied, in addition to `FLAT_CARDS` or in place of them.
    flat_cards: Mapping[str, str] = field(default_factory=dict)
    # Whether the frames are flat-fielded if no card says.
    flat_fielded: bool | None = None
    # The level of saturation, if no card gives it.
    saturation: float | None = None
    # The scale of its dates and MJDs, if TIMESYS is about other cards.
    time_scale: str | None = None
    # Whether it is so far out that the Earth's place cannot give its barycentric times.
    is_far_from_earth: bool = False


# photutils documents these numbers in GriddedPSFModel.read. HST's chip 2 is the lower one.
_HST_CHIPS: dict[int | str, int] = {2: 1, 1: 2}
_NIRCAM_CHIPS: dict[int | str, int] = {
    f"NRC{chip}": number for number, chip in enumerate("A1 A2 A3 A4 B1 B2 B3 B4".split(), 1)
}

# 256 is a full well, and 2048 is the converter's limit. 64 is a warm pixel, which the dark mends.
_HST_CCD_FLAGS = FlagBits(bad=~64, saturated=256 | 2048, defective=4 | 16)

# The first entry that fits a header is used.
INSTRUMENTS = [
    Instrument(
        name="HST WFC3/IR",
        source="hstcal, wf3dq.h",
        cards={"INSTRUME": "WFC3", "DETECTOR": "IR"},
        # Here 2048 is signal in the first read, and 8192 a cosmic ray. The ramp's fit mends both.
        flags=FlagBits(bad=~(64 | 2048 | 8192), saturated=256, defective=4 | 16),
        flat_fielded=True,
    ),
    Instrument(
        name="HST ACS/WFC or WFC3/UVIS",
        source="hstcal, acsdq.h and wf3dq.h; STScI's page of ACS data quality flags",
        cards={"INSTRUME": "ACS|WFC3", "DETECTOR": "WFC|UVIS|"},
        flags=_HST_CCD_FLAGS,
        chip_card="CCDCHIP",
        detector_ids=_HST_CHIPS,
        flat_fielded=True,
    ),
    Instrument(
        name="HST WFPC2",
        source="WFPC2 Data Handbook, table 3.4",
        cards={"INSTRUME": "WFPC2"},
        # 1024 is a warm pixel that was repaired.
        flags=FlagBits(bad=~1024, saturated=8),
        chip_card="DETECTOR",
        detector_ids={1: 1, 2: 2, 3: 3, 4: 4},
        flat_fielded=True,
    ),
    Instrument(
        name="HST NICMOS",
        source="NICMOS Data Handbook, from memory",
        cards={"INSTRUME": "NICMOS"},
        # 1024 is a source, and 2048 is signal in the first read.
        flags=FlagBits(bad=~(1024 | 2048), saturated=64),
        flat_fielded=True,
    ),
    Instrument(
        name="HST",
        source="hstcal, acsdq.h",
        cards={"TELESCOP": "HST"},
        flags=_HST_CCD_FLAGS,
        flat_fielded=True,
    ),
    Instrument(
        name="JWST",
        source="stdatamodels, dqflags.py; the pipeline's description of its saturation step",
        cards={"TELESCOP": "JWST"},
        # 1 is DO_NOT_USE, 512 is NON_SCIENCE, and the defects are DEAD, HOT and RC.
        flags=FlagBits(bad=1 | 512, saturated=2, defective=1024 | 2048 | 16384, is_ramp=True),
        chip_card="DETECTOR",
        detector_ids=_NIRCAM_CHIPS,
        is_far_from_earth=True,
    ),
    Instrument(
        name="Kepler, K2 or TESS",
        source="the comments in Kepler's headers; astrocut, cube_cut.py",
        cards={"TELESCOP": "Kepler|TESS"},
        time_scale="UTC",
        is_far_from_earth=True,
    ),
    Instrument(
        name="DECam, from the Dark Energy Survey",
        source="pixcorrect, mask_bits.h",
        cards={"INSTRUME": "DECam"},
        # 32 is the surroundings of a bright star.
        flags=FlagBits(bad=~32, saturated=2, defective=1),
    ),
    Instrument(
        name="Gemini",
        source="DRAGONS' definitions of its DQ plane",
        cards={"TELESCOP": "Gemini.*"},
        flags=FlagBits(bad=~0, saturated=4, defective=1),
    ),
    Instrument(
        name="Las Cumbres",
        source="BANZAI, bpm.py",
        cards={"ORIGIN": "LCOGT"},
        flags=FlagBits(bad=~0, saturated=2, defective=1),
    ),
    Instrument(
        name="New Horizons LORRI",
        source="its headers; the flags are from memory of the mission's interface document",
        cards={"MISSION": "New Horizons", "INSTRU": "lor"},
        flags=FlagBits(bad=~0, saturated=16),
        flat_cards={"FLATCORR": "PERFORM|COMPLETE"},
        is_far_from_earth=True,
    ),
    Instrument(
        name="Liverpool Telescope SkyCamT",
        source="measured on this camera's real frames, whose stars stop at 27,800 to 33,200",
        # The level is for the chip of 1024 by 1024 pixels, after the pipeline's dark and flat.
        cards={"INSTRUME": "SkyCamT", "CCDWXSIZ": "1024", "CCDWYSIZ": "1024", "L1NAMEFL": ".+"},
        saturation=27_000,
    ),
]
UNKNOWN = Instrument(name="an unknown instrument", source="", cards={})

# Rubin's pipeline, which HSC uses too, names its flags in each file. A card such as MP_SAT gives
# a bit's place. In newer files, MSKN0001 gives a name and MSKM0001 its value. The names are from
# programs that read such files. The others, such as DETECTED, are harmless.
RUBIN_SATURATED = ["SAT", "SATURATED"]
RUBIN_BAD = """BAD CR COSMIC_RAY INTRP INTERPOLATED EDGE DETECTION_EDGE SUSPECT NO_DATA UNMASKEDNAN
    UNMASKED_NAN STREAK VIGNETTED ITL_DIP""".split()

# Cards that say whether a flat was applied, each with a pattern for yes. Those of HST and the
# SkyCams are from real headers, and the others from memory.
FLAT_CARDS = {
    "FLATCORR": r"COMPLETE|DONE|TRUE|T|YES|1",  # HST
    "S_FLAT": r"COMPLETE",  # JWST
    "FLATCOR": r"(?!(FALSE|F|NO|0)$).+",  # IRAF's ccdproc, and astropy's
    "CALSTAT": r"[BD]*F[BDM]*",  # MaxIm DL and ASTAP
    "L1STATFL": r"1",  # Las Cumbres, and the Liverpool Telescope
    "L1NAMEFL": r".+",  # the Liverpool Telescope's SkyCams
    "FLATFIL": r".+",  # the Dark Energy Survey
    "FLATIM": r".+",  # Gemini
}

# Cards that tell one chip of a camera from another.
CHIP_CARDS = "CCDCHIP CCDNUM CCDNAME CCD_ID CCDID CHIPID DETECTOR DET-ID DETSEC AMPNAME".split()

# Cards that name the pattern of a colour camera's filters, as capture programs write them.
BAYER_CARDS = ["BAYERPAT", "COLORTYP", "CFAPAT", "CFA-PAT"]


def instrument_of(header: Keywords) -> Instrument:
    for instrument in INSTRUMENTS:
        if all(says(header, card, pattern) for card, pattern in instrument.cards.items()):
            return instrument
    return UNKNOWN


def says(header: Keywords, card: str, pattern: str) -> bool:
    """Whether a card's whole value fits a pattern, in any case. A missing card is empty."""
    return bool(re.fullmatch(pattern, str(header.get(card, "")).strip(), re.IGNORECASE))
