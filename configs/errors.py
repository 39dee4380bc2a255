"""The error for a spec or a command that cannot be followed."""


class SpecError(Exception):
    """The spec or the usage is wrong. The message gives cause and remedy."""
