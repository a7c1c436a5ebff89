"""Bad and saturated pixels, from a plane of flags."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from astropy.nddata.bitmask import interpret_bit_flags

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Integers, Mask, Pixels
from epsf_net.frames._io import instruments
from epsf_net.frames._io.frame import Keywords
from epsf_net.frames._io.instruments import FlagBits
from epsf_net.frames._io.messages import warn

# FITS has no wider integers.
_MOST_BITS = 64


@dataclass(frozen=True)
class Flagged:
    """`saturated` is None if the flags are not known to mark saturation."""

    bad: Mask
    saturated: Mask | None
    note: str


def parse_bits(bits: int | str) -> int:
    """A sum of flags from 20, "4,16" or "4+16". With "~4,16" it is all other flags."""
    try:
        total = None if isinstance(bits, bool) else interpret_bit_flags(bits)
    except (ValueError, TypeError):
        total = None
    if total is None:
        raise BadInputError(
            f'`bad_bits` must be a sum of flags, or a list such as "4,16" or "~64", not {bits!r}.'
        )
    return int(total)


def read_flags(values: Pixels | Integers, header: Keywords, bad_bits: int | str | None) -> Flagged:
    """What a plane of flags says. The header has the frame's cards and the plane's."""
    instrument = instruments.instrument_of(header)
    if rubin := _rubin_bits(header):
        bits = rubin
        maker = "Rubin's pipeline"
    else:
        bits = instrument.flags or FlagBits(bad=~0)
        maker = instrument.name
    flags = _as_unsigned(values)
    usual_bad = bits.bad
    if bad_bits is not None:
        bits = dataclasses.replace(bits, bad=parse_bits(bad_bits))
    bad = _has_any(flags, bits.bad)
    if bad_bits is None and bits.bad == ~0 and bad.mean() > 0.5:
        warn("Flags mask most of the pixels. If some are harmless, name the others in `bad_bits`.")

    note = f"Flags are read as for {maker}: {_listed(bits.bad)} bad"
    if not bits.saturated:
        return Flagged(bad, None, f"{note}.")
    saturated = _has_any(flags, bits.saturated)
    if bits.is_ramp:
        # The pipeline's own flags tell which ramps were lost, whichever flags the user calls bad.
        saturated &= _has_any(flags, usual_bad | bits.bad)
    else:
        bad |= saturated
    saturated &= ~_has_any(flags, bits.defective)
    return Flagged(bad & ~saturated, saturated, f"{note}, and {_listed(bits.saturated)} saturated.")


def is_rubin(header: Keywords) -> bool:
    return _rubin_bits(header) is not None


def _rubin_bits(header: Keywords) -> FlagBits | None:
    flags: dict[str, int] = {}
    for key, value in header.items():
        if key.startswith("MP_") and isinstance(value, int) and 0 <= value < _MOST_BITS:
            flags[key.removeprefix("MP_")] = 1 << value
        elif key.startswith("MSKM") and isinstance(value, int):
            flags[str(header.get(key.replace("MSKM", "MSKN")))] = value

    def total(names: list[str]) -> int:
        return sum({flags[name] for name in names if name in flags})

    if not any(name in flags for name in [*instruments.RUBIN_BAD, *instruments.RUBIN_SATURATED]):
        return None
    return FlagBits(bad=total(instruments.RUBIN_BAD), saturated=total(instruments.RUBIN_SATURATED))


def _as_unsigned(values: Pixels | Integers) -> Integers:
    """The sign of an integer is one more flag. A fraction or a NaN counts as a flag too."""
    if values.dtype.kind == "f":
        values = np.ceil(np.abs(np.nan_to_num(values, nan=1, posinf=1, neginf=1))).astype(np.int64)
    return values.astype(f"u{values.itemsize}")


def _has_any(flags: Integers, bits: int) -> Mask:
    has_any: Mask = flags & flags.dtype.type(bits & np.iinfo(flags.dtype).max) != 0
    return has_any


def _listed(bits: int) -> str:
    """Such as "4, 16" or "all but 64"."""
    if bits < 0:
        return "all" if bits == ~0 else f"all but {_listed(~bits)}"
    return ", ".join(str(1 << k) for k in range(bits.bit_length()) if bits >> k & 1) or "none"
