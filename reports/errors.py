"""The error for results that cannot be written or read back."""


class OutputError(Exception):
    """A result folder or file cannot be used. The message gives cause and remedy."""
