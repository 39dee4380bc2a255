"""The errors for data that cannot be read or used."""


class DataError(Exception):
    """The data are wrong or unreadable. The message gives cause and remedy."""


class OptionError(DataError):
    """A reading option cannot apply to this source, so the fault lies in the spec."""
