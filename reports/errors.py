"""The error and the warning for results that are written or read back."""


class OutputError(Exception):
    """A result folder or file cannot be used. The message gives cause and remedy."""


class OutputWarning(UserWarning):
    """The output was written, but there is something to know about it."""
