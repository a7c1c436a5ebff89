"""Which of a file's images are frames, and which are their errors, flags and areas."""

from __future__ import annotations

import re
from collections.abc import Callable
from enum import Enum

from epsf_net.frames._io import instruments
from epsf_net.frames._io.fits_file import Extension, FitsFile
from epsf_net.frames._io.frame import UnusableFrameError


class Role(Enum):
    """What an image holds. Each value is a pattern for a word of its name, and the first wins."""

    UNUSED = "APERTURE|CTX|CON|CONTEXT|WCSDVARR|IMARR|POISSON|RNOISE|VARFLAT|ZEROFRAME|REFOUT"
    AREA = "AREA|PIXAREA|PIXELAREA|PAM"
    FLAGS = "DQ|PIXELDQ|DQMASK|MASKS?|MSK|BPM|BADPIX(ELS?)?|BADPIXMASK|FLAGS?|FLG|QUAL|.*QUALITY.*"
    INVERSE_VARIANCE = "IVAR|INVVAR|IVM|INVERSEVARIANCE"
    VARIANCE = "VAR|VARIANCE|STAT"
    SIGMA = "ERRS?|.*ERROR.*|SIG|SIGMA|STD|STDD?EV|UNC|UNCERT.*|RMS|RMSMAP|NOISE"
    WEIGHT = "WHT|WGT|WT|WEIGHTS?|WEIGHTMAP|CONF|CONFIDENCE"
    SCIENCE = "SCI|SCIENCE"
    # A product of a frame. It is taken for the frame only if the file has no other image.
    DERIVED = (
        "BKG|BACKGROUND|SKY|MODEL|RESID.*|PSF|SEG|SEGM.*|EXPMAP|COV|COVERAGE|THUMB.*|PREVIEW|FLAT"
    )
    UNKNOWN = ""


_NOT_COMPANIONS = (Role.UNUSED, Role.SCIENCE, Role.DERIVED, Role.UNKNOWN)
# Names whose words are run together, so that they are not taken one by one.
_COMPOUNDS = r"(INV|INVERSE|VAR)[-_ .](VAR|VARIANCE|FLAT)\b"
# Cards that state the role of an image: CCDData's, Rubin's, and ESO's.
_ROLE_CARDS = ["UTYPE", "EXTTYPE", "HDUCLAS3"]
_STATED_ROLES = {
    "VARIANCEUNCERTAINTY": Role.VARIANCE,
    "INVERSEVARIANCE": Role.INVERSE_VARIANCE,
    "VARIANCE": Role.VARIANCE,
    "MASK": Role.FLAGS,
    "MSE": Role.VARIANCE,
    "RMSE": Role.SIGMA,
    "INVMSE": Role.INVERSE_VARIANCE,
}


class Planes:
    """The images of a file, by their roles."""

    def __init__(self, file: FitsFile) -> None:
        self._file = file
        self._roles = {image: _role(file, image) for image in file.images}

    def chips(self) -> list[Extension]:
        """The images that are frames. There may be none."""
        if named := self._with_role(Role.SCIENCE):
            # The other images of an infrared ramp are earlier reads of the same exposure.
            return named[:1] if self._file.own_cards(named[0], ["SAMPNUM"]) else named
        likely = self._with_role(Role.UNKNOWN) or self._with_role(Role.DERIVED)[:1]
        return likely[:1] + [image for image in likely[1:] if self._is_peer(image, likely[0])]

    def passed_over(self) -> list[Extension]:
        """Images that are not taken for frames, but might be."""
        chips = self.chips()
        if not chips or self._roles[chips[0]] is Role.SCIENCE:
            return []
        unknown = self._with_role(Role.UNKNOWN)
        return [image for image in unknown if image not in chips and image.shape == chips[0].shape]

    def chosen(self, choice: int | str) -> Extension:
        """The image that a user names, as 1, "SCI" or "SCI,2"."""
        file = self._file
        label, _, version = (part.strip() for part in str(choice).partition(","))
        if label.isdecimal():
            index = file.index_of(int(label))
        elif not version:
            index = file.index_of(label)
        elif re.fullmatch(r"[-+]?\d+", version):
            index = file.index_of((label, int(version)))
        else:
            index = None
        if index is None:
            raise UnusableFrameError(file.name, f"it has no extension {choice}")
        for image in file.images:
            if image.index == index:
                return image
        raise UnusableFrameError(
            file.name, f"its extension {choice} is not a two-dimensional image"
        )

    def companions(self, science: Extension) -> list[tuple[Role, Extension]]:
        """The errors, flags and area of an image, in the file's order. Their shapes may differ."""
        chips = self.chips()
        if science not in chips:
            chips = [science]
        # The planes of one kind, such as every chip's ERR, are shared out together.
        kinds: dict[tuple[Role, str], list[Extension]] = {}
        for image, role in self._roles.items():
            if role not in _NOT_COMPANIONS and image != science:
                words = [word for word in _words(image.name) if re.fullmatch(role.value, word)]
                kinds.setdefault((role, "".join(words)), []).append(image)
        return [
            (role, image)
            for (role, _), images in kinds.items()
            for image in _belonging_to(science, chips, images)
        ]

    def _with_role(self, role: Role) -> list[Extension]:
        return [image for image in self._file.images if self._roles[image] is role]

    def _is_peer(self, image: Extension, first: Extension) -> bool:
        """Whether an image is another chip. What follows a primary image is seldom one."""
        if self._file.own_cards(image, instruments.CHIP_CARDS):
            return self._cards_differ(image, first) or first.index > 0
        has_like_name = re.sub(r"\d", "", image.name) == re.sub(r"\d", "", first.name)
        if first.index == 0 or not image.name:
            return has_like_name and (bool(image.name) or image.shape == first.shape)
        return has_like_name or image.shape == first.shape

    def _cards_differ(self, image: Extension, first: Extension) -> bool:
        cards = instruments.CHIP_CARDS
        return self._file.own_cards(image, cards) != self._file.own_cards(first, cards)


def _role(file: FitsFile, image: Extension) -> Role:
    if image.is_table:
        return Role.SCIENCE
    for value in file.own_cards(image, _ROLE_CARDS).values():
        if stated := _STATED_ROLES.get(str(value).strip().upper()):
            return stated
    words = _words(image.name)
    for role in Role:
        if any(re.fullmatch(role.value, word) for word in words):
            return role
    return Role.UNKNOWN


def _words(name: str) -> list[str]:
    return re.findall(r"[A-Z]+|\d+", re.sub(_COMPOUNDS, r"\1\2", name))


def _belonging_to(
    science: Extension, chips: list[Extension], planes: list[Extension]
) -> list[Extension]:
    """Of planes of one kind, those of a chip: by their names and versions, or else their order."""
    keys: list[Callable[[Extension], str]] = [_chip_words, _chip_numbers]
    for key in keys:
        of_chips = {key(chip) for chip in chips}
        of_planes = {key(plane) for plane in planes}
        is_unique = len(of_chips) == len(chips) and len(of_planes) == len(planes)
        if is_unique and of_chips & of_planes:
            return [plane for plane in planes if key(plane) == key(science)]
    if len(planes) == len(chips):
        return [planes[chips.index(science)]]
    following = [chip.index for chip in chips if chip.index > science.index]
    later = [plane for plane in planes if plane.index > science.index]
    return [plane for plane in later if not following or plane.index < following[0]][:1]


def _chip_words(image: Extension) -> str:
    """The version, and the name without its role: the same for CCD1.SCI and ERR_CCD1."""
    roles = "|".join(role.value for role in Role)
    words = [word for word in _words(image.name) if not re.fullmatch(roles, word)]
    return f"{words} {image.version}"


def _chip_numbers(image: Extension) -> str:
    """The version, and the numbers in the name: the same for CCD1 and ERR1."""
    return f"{[int(word) for word in _words(image.name) if word.isdecimal()]} {image.version}"
