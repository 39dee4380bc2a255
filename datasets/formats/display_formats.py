"""Dates and durations in Stata, SPSS and SAS, which are numbers under a display format."""

import re

import numpy as np

from rdx.datasets.columns.base import Column, Dates, Floats, Style
from rdx.datasets.columns.dates import counted_from
from rdx.datasets.columns.typed import DateColumn, DurationColumn

_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_STATA_FORMAT = re.compile(r"%-?(?:t([cCdwmqh])|(d))")
_STATA_TIME = re.compile(r"%-?t[cC](?:HH|Hh|hH|hh)[:MmSs._aApP]*")
_SPSS_MOMENT = re.compile(r"([AEJS]?DATE|DATETIME|QYR|MOYR|WKYR|YMDHMS)[0-9.]*")
_SAS_MOMENT = re.compile(
    r"(DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|EURDFDT|([BE]|IS)8601(D[TNXZ]|LX))[0-9.]*"
)
_SAS_DAY = re.compile(
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN|WEEK[UVW]"
    r"|(WEEK|WORD)DAT[EX]|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)|([BE]|IS)8601DA)[0-9.]*"
)
_SECONDS = re.compile(r"([DM]?TIME|HHMM|MMSS|HOUR|TIMEAMPM|TOD|([BE]|IS)8601TM)[0-9.]*")
_CATEGORIES = re.compile(
    r"%t[mqh].*|%t[dcC]|%d|%tdD_m_Y|%tdCCYY-NN-DD"
    r"|([AEJS]?DATE|DATETIME|YMDHMS|WEEKDAT[EX]|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|DTDATE|DATEAMPM"
    r"|MDYAMPM|([BE]|IS)8601D[ATN])[0-9.]*"
)
"""As covariates, dates in these everyday formats are categories, as in any other kind of file."""

_LEAP_SECONDS = np.array(
    [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [
        f"{year}-01"
        for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
    ],
    "datetime64[s]",
)
"""The months that began after a leap second, which Stata's %tC counts."""


def shown_as(values: Floats, shown: str, program: str, style: Style) -> Column | None:
    """The column that numbers stand for under the format `shown`, if it is one of time."""
    if program != "stata":
        shown = shown.upper()
    if _SECONDS.fullmatch(shown):
        return DurationColumn(values, style, "seconds")
    if _STATA_TIME.fullmatch(shown) and not np.any(np.abs(values) > 366 * 86_400_000):
        return DurationColumn(values / 1000, style, "seconds")
    if (dates := _dates(values, shown, program)) is None:
        return None
    return DateColumn(dates, style, stored=values, countable=not _CATEGORIES.fullmatch(shown))


def _dates(values: Floats, shown: str, program: str) -> Dates | None:
    if program == "spss":
        return counted_from("1582-10-14", values, "s") if _SPSS_MOMENT.fullmatch(shown) else None
    if program == "sas":
        if _SAS_MOMENT.fullmatch(shown):
            return counted_from("1960-01-01", values, "s")
        return counted_from("1960-01-01", values, "D") if _SAS_DAY.fullmatch(shown) else None
    if not (found := _STATA_FORMAT.match(shown)):
        return None
    unit = found[1] or found[2]
    if unit in _STATA_MONTHS:
        return counted_from("1960-01", values * _STATA_MONTHS[unit], "M")
    if unit == "w":
        years, weeks = np.divmod(values, 52)
        days = (7 * np.nan_to_num(weeks)).astype(np.int64).astype("timedelta64[D]")
        return np.asarray(counted_from("1960-01", 12 * years, "M") + days)
    if unit == "d":
        return counted_from("1960-01-01", values, "D")
    seconds = values / 1000
    if unit == "C":
        leaps = np.sort(_LEAP_SECONDS - np.datetime64("1960-01-01")).astype(np.int64)
        seconds -= np.searchsorted(leaps + np.arange(len(leaps)), seconds, side="right")
    return counted_from("1960-01-01", seconds, "s")
