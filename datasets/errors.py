"""The error for data that cannot be read or used."""


class DataError(Exception):
    """The data are wrong or unreadable. The message gives cause and remedy."""
