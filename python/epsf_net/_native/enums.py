"""The core's enums. A test holds each to the one of the same name in C#."""

from enum import IntEnum, IntFlag


class Status(IntEnum):
    OK = 0
    BAD_INPUT = 1
    OUT_OF_MEMORY = 2
    STOPPED_BY_CALLER = 3
    INTERNAL_ERROR = 4
    BAD_CALL = 5


class MessageKind(IntEnum):
    POLL = 0
    NUMBERS = 1
    TEXT = 2
    PASS = 3
    CENTROID = 4
    CLIP = 5
    REFIT = 6
    RESIDUALS = 7
    MODEL = 8


class BuildConcerns(IntFlag):
    NONE = 0
    UNKNOWN_WIDTH = 1
    BUNCHED_PHASES = 2
    UNEQUAL_FRAMES = 4
    NOISY_SCALE = 8
    FEW_PHASES = 16
    MASKED_CORES = 32


class BuildMethod(IntEnum):
    PAPER = 0
    PHOTUTILS = 1


class Cautions(IntFlag):
    NONE = 0
    PARTIAL_BOX = 1
    OFF_IMAGE = 2
    NEGATIVE_FLUX = 4
    NOT_CONVERGED = 8
    NO_COVARIANCE = 16
    NEAR_BOUND = 32
    NO_OVERLAP = 64
    FULLY_MASKED = 128
    TOO_FEW_PIXELS = 256
    NON_FINITE_POSITION = 512
    NON_FINITE_SKY = 2048
    SATURATED = 65536
    EXTENDED = 1048576
    COSMIC_RAY = 2097152
    UNRESOLVED = 4194304
    MOVED = 1073741824


class Centering(IntEnum):
    HALF_PIXEL = 0
    SYMMETRY = 1
    CENTER_OF_MASS = 2


class FitStatus(IntEnum):
    GOOD = 0
    BOX_OUTSIDE_CUTOUT = 1
    NOT_CONVERGED = 2
    LEFT_CUTOUT = 3
    FULLY_MASKED = 4


class GridpointEstimation(IntEnum):
    POLYFIT = 0
    MEDIAN = 1
    MEAN = 2
    WEIGHTED_MEAN = 3


class KernelChoice(IntEnum):
    LEAST_RISK = 0
    FROM_WIDTH = 1
    GIVEN = 2


class Normalization(IntEnum):
    CENTERED_STAR = 0
    MEAN_OVER_PHASE = 1
    NONE = 2


class ParameterKind(IntEnum):
    FLUX = 0
    POSITION = 1
    OTHER = 2


class RbfKernel(IntEnum):
    THIN_PLATE_SPLINE = 0
    CUBIC = 1
    MULTIQUADRIC = 2
    INVERSE_MULTIQUADRIC = 3
    INVERSE_QUADRATIC = 4
    GAUSSIAN = 5


class Rejection(IntEnum):
    NONE = 0
    EXCLUDED = 1
    MASKED = 2
    NO_STAR = 3
    LEFT_CUTOUT = 4
    BROAD = 5
    SHARP = 6
    NEIGHBOR = 7
    POOR_FIT = 8
