"""Tells a spreadsheet's summary rows, such as "Total", from its data."""

import math
import re
import statistics
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

Statistic = Callable[[Sequence[float]], float]
_SUMS = "total totals subtotal subtotals sum sums σ ∑ summe gesamt gesamtsumme zwischensumme "
_SUMS += "gesamtergebnis somme totale totaal suma soma итого 合计 合計 总计"
_MEANS = "mean means average averages avg mittelwert durchschnitt moyenne promedio 平均"
_SURE: dict[str, Statistic] = dict.fromkeys(_SUMS.split(), math.fsum)
_SURE |= dict.fromkeys(_MEANS.split(), statistics.fmean)
# These also name real sets, such as a study's lowest and highest estimates.
_UNSURE: dict[str, Statistic] = {"median": statistics.median, "count": len, "product": math.prod}
_UNSURE |= dict.fromkeys(["min", "minimum"], min) | dict.fromkeys(["max", "maximum"], max)
_UNSURE |= dict.fromkeys(["sd", "std", "stdev", "stddev", "deviation"], statistics.stdev)
_UNSURE |= dict.fromkeys(["var", "variance"], statistics.variance)
_UNSURE |= dict.fromkeys(["result", "ergebnis"], math.fsum)
_STATISTICS = _SURE | _UNSURE
_FILLERS = {*"grand sub sous overall all column standard dev general général value values".split()}
_ASIDE = re.compile(r"\(\s*(n\s*=\s*)?\d+[^)]*\)")  # as in "Total (n = 12)"
_SHOWN_ERROR = 0.005  # of a summary of numbers that were rounded when saved
_MOST_DENIALS = 50  # after which such words are just how this file names its sets


class Entry(NamedTuple):
    texts: list[str]  # the cells that hold no number
    values: list[float | None]


def _words(text: str) -> list[str]:
    words = re.findall(r"[^\W_]+|∑", _ASIDE.sub("", text.casefold()))
    return [word for word in words if word not in _FILLERS]


def is_summary_name(text: str) -> bool:
    """Whether a cell says nothing but "Total", "Grand total:", "Std. dev." or the like."""
    words = _words(text)
    return bool(words) and all(word in _STATISTICS for word in words)


def _agrees(entry: Entry, group: Sequence[Entry], statistic: Statistic) -> bool:
    shown = {k: value for k, value in enumerate(entry.values) if value is not None}
    for k, value in shown.items():
        try:
            exact = statistic([v for row in group if (v := row.values[k]) is not None])
        except (ValueError, OverflowError):  # too few numbers, or too large
            return False
        decimals = -int(Decimal(repr(value)).as_tuple().exponent)
        is_rounded = value != 0 and round(exact, decimals) == value
        if not (is_rounded or math.isclose(exact, value, rel_tol=_SHOWN_ERROR)):
            return False
    return True


class _Reader:
    """Goes down the rows. The plainest names decide alone, and others only with their numbers."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self._entries = entries
        self._data: list[Entry] = []
        self._group_start, self._group_is_closed, self._denials = 0, False, 0

    def takes_as_summary(self, position: int) -> bool:
        entry = self._entries[position]
        if any(self._summarises(position, text) for text in entry.texts):
            self._group_is_closed = True
            return True
        if self._group_is_closed:
            self._group_start, self._group_is_closed = len(self._data), False
        self._data.append(entry)
        return False

    def _summarises(self, position: int, text: str) -> bool:
        entry, words = self._entries[position], _words(text)
        if not words or not {words[0], words[-1]} & _STATISTICS.keys():
            return False
        if is_summary_name(text):
            is_sure = len(entry.texts) == 1 and words[0] in _SURE and len(self._data) > 1
            return is_sure or None in entry.values or self._adds_up(position, words[0], 1)
        if words[-1] in _STATISTICS:  # "Control Total", as spreadsheets name a group's subtotal
            least = 1 if self._names_group(words[:-1]) else 2
            return self._adds_up(position, words[-1], least)
        is_of_group = words[1] in ("of", "for") or self._names_group(words[1:])
        return is_of_group and self._adds_up(position, words[0], 2)

    def _names_group(self, words: list[str]) -> bool:
        return any(_words(text) == words for row in self._data[-1:] for text in row.texts)

    def _adds_up(self, position: int, word: str, least: int) -> bool:
        """Whether the row summarises its group or all rows above, or at the top, all below."""
        if self._denials >= _MOST_DENIALS:
            return False
        groups = [self._data[self._group_start :], self._data]
        if not self._data:
            below = self._entries[position + 1 :]
            groups, least = [[e for e in below if not any(map(is_summary_name, e.texts))]], 2
        statistic = _STATISTICS[word]
        if statistic not in (math.fsum, len):
            least = 2  # one row is its own mean, and two equal sets are no summary
        entry = self._entries[position]
        if any(len(group) >= least and _agrees(entry, group, statistic) for group in groups):
            return True
        self._denials += 1
        return False


def summary_rows(entries: Sequence[Entry]) -> list[int]:
    """The positions of the rows that summarise others."""
    reader = _Reader(entries)
    return [position for position in range(len(entries)) if reader.takes_as_summary(position)]
