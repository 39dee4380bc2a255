"""Time zones. A column that has one zone stays on that zone's clock, and any other is on UTC."""

import zoneinfo
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]
Offsets = NDArray[np.timedelta64]

_UNIVERSAL = {"UTC", "Etc/UTC", "GMT", "Etc/GMT", "+00:00"}
_MOST = 0.9
"""The share of rows that shows a column to be days, whatever a few stray times say."""
_PROBES = 40


@dataclass(frozen=True)
class Clock:
    """The clock that a column's times are read on, and the instant of each row."""

    zone: str
    """A name of the IANA database, or an offset such as +01:00."""
    instants: Dates
    """In UTC."""
    name: str
    """What the result calls it."""
    assumed: bool = False
    """Whether it is UTC only because the file names no zone."""
    written: Dates | None = None
    """Each row's own local time, where the offsets are those of several zones."""

    def take(self, rows: NDArray[Any]) -> "Clock":
        """The clock of these rows."""
        written = None if self.written is None else self.written[rows]
        return replace(self, instants=self.instants[rows], written=written)

    def periods(self, local: Dates) -> Dates:
        """The times as periods, which daylight saving must neither merge nor make uneven.

        An hourly series counts the hours that passed, so it keeps its first offset throughout.
        """
        own = local if self.written is None else self.written
        if at_one_time_of_day(own):
            return own
        known = ~np.isnat(local)
        offsets = (local - self.instants)[known]
        if np.all(offsets == offsets[0]):
            return local
        shown, passed = (np.diff(np.unique(times[known])) for times in (local, self.instants))
        if len(shown) == len(passed) and len(np.unique(shown)) <= len(np.unique(passed)):
            return local
        return np.asarray(self.instants + offsets[np.argmin(self.instants[known])])

    def may_hide_a_zone(self) -> bool:
        """Whether the times are in UTC, but were probably not meant to be read in it.

        Databases store every zone as UTC. Midnight to its east then falls late on the day before,
        at one time of day, or with daylight saving at two.
        """
        if self.zone not in _UNIVERSAL or not len(known := self.instants[~np.isnat(self.instants)]):
            return False
        times, counts = np.unique(_time_of_day(known), return_counts=True)
        if self.assumed:
            return bool(times[0] or counts[0] < _MOST * len(known))
        late = (times > np.timedelta64(10, "h")) & (times != np.timedelta64(12, "h"))
        hour_on = np.isin(times, times[np.argmax(counts)] + np.array([-1, 0, 1], "timedelta64[h]"))
        return self.name == self.zone and bool(counts[late & hour_on].sum() >= _MOST * len(known))


def from_instants(instants: Dates, zone: str | None, stated: str | None) -> tuple[Dates, Clock]:
    """Instants on the clock that the spec has `stated`, or else on that of the file's `zone`."""
    instants = instants.astype("datetime64[us]", copy=False)
    if stated:
        clock = Clock(stated, instants, f"{stated}, as `data.timezone` says")
    elif zone:
        clock = Clock(zone, instants, zone)
    else:
        clock = Clock("UTC", instants, "UTC, since the file names no zone", assumed=True)
    return local_times(instants, clock.zone), clock


def from_written(
    written: Dates, offsets: Offsets | None, stated: str | None
) -> tuple[Dates, Clock | None]:
    """Local times with their offsets from UTC. One whose offset is NaT is on the others' clock."""
    if offsets is None or np.isnat(offsets).all():
        if not stated:
            return written, None
        written = written.astype("datetime64[us]", copy=False)
        return written, from_instants(instants_of(written, stated), None, stated)[1]
    instants, zoned = written - offsets, ~np.isnat(offsets)
    shown = [_spelt(offset) for offset in np.unique(offsets[zoned])]
    zone = stated or (shown[0] if len(shown) == 1 else _zone_with(instants[zoned], offsets[zoned]))
    instants[~zoned] = instants_of(written[~zoned], zone or "UTC")
    local, clock = from_instants(instants, zone or "UTC", stated)
    if zone is None:
        clock = replace(clock, name="UTC, since the offsets are mixed", written=written)
    elif not stated and len(shown) > 1:
        clock = replace(clock, name=f"one zone, at {' and '.join(shown)}")
    return local, clock


def local_times(instants: Dates, zone: str) -> Dates:
    """What the zone's clock shows at these instants."""
    if zone in _UNIVERSAL:
        return instants
    zoned = pa.array(instants).cast(pa.timestamp("us", zone))
    return np.asarray(pc.local_timestamp(zoned).to_numpy(zero_copy_only=False))


def instants_of(local: Dates, zone: str) -> Dates:
    """When the zone's clock first showed these times, or skipped them."""
    zoned = pc.assume_timezone(pa.array(local), zone, ambiguous="earliest", nonexistent="latest")
    return np.asarray(zoned.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False))


def at_one_time_of_day(times: Dates) -> bool:
    """Whether all the times are at one time of day, as those of a daily series are."""
    of_day = _time_of_day(times[~np.isnat(times)])
    return bool(np.all(of_day == of_day[:1]))


def are_days(times: Dates) -> bool:
    """Whether nearly all the times are midnight."""
    of_day = _time_of_day(times[~np.isnat(times)])
    return bool(np.count_nonzero(of_day == np.timedelta64(0, "us")) >= _MOST * len(of_day))


def _time_of_day(times: Dates) -> Offsets:
    return np.asarray(times - times.astype("datetime64[D]"))


def _spelt(offset: np.timedelta64) -> str:
    minutes = timedelta(minutes=round(offset / np.timedelta64(1, "m")))
    return str(timezone(minutes)).removeprefix("UTC") or "UTC"


def _zone_with(instants: Dates, offsets: Offsets) -> str | None:
    """A zone that had these offsets at these instants. Text keeps no more of a zone than that."""
    order = np.argsort(instants)
    changes = np.flatnonzero(np.diff(offsets[order]))[:_PROBES]
    rows = order[np.concatenate([changes, changes + 1])]
    probes = [(instants[row].item(), offsets[row].item()) for row in rows.tolist()]
    for name in sorted(zoneinfo.available_timezones()):
        zone = zoneinfo.ZoneInfo(name)
        try:
            fits = all(t.replace(tzinfo=UTC).astimezone(zone).utcoffset() == o for t, o in probes)
            if fits and np.array_equal(local_times(instants, name), instants + offsets):
                return name
        except (OverflowError, AttributeError, pa.ArrowInvalid):  # 9999, or a name Arrow lacks
            continue
    return None
