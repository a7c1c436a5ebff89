"""The error that tells a fault in the input from a bug of ours."""


class BadInputError(ValueError):
    """The stars or the settings cannot give a result, and the message says why.

    numpy raises a plain ValueError for our own mistakes too. Code that goes on after a failure
    catches this class, so that it cannot hide one of those.
    """
