"""Name a table's columns, and find those that only label the rows."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

from abcsmc.errors import SpecError, suggest
from abcsmc.tables.cells import as_whole_numbers, fold, is_number, shown, to_number
from abcsmc.tables.time.dates import gives_date, is_date, is_named_period, is_time_name, mentions_time, to_date
from abcsmc.tables.time.periods import PER_YEAR, to_period, unit_of

Columns = Mapping[str, Sequence[str]]
_SAMPLE = 1000
_ROW_LABEL_NAME = re.compile(r"X(\.\d)?|\.\.\.\d|Unnamed: 0(\.\d)?|index|level_0|rownames")
_SERIAL_NAME = re.compile(r"#|n[°º]|nr|s/n|s[rl]?no|(row|record|rec|obs|scan)(#|no|number|id)|row|record|(object|f)?id")


def column_names(header: Sequence[str] | None, width: int) -> list[str]:
    """A distinct, printable name for each column."""
    names: dict[str, None] = {}
    for number, cell in enumerate(header or [""] * width, start=1):
        name = " ".join("".join(c if c.isprintable() else " " for c in cell).split()) or f"column {number}"
        while name in names:
            name = f"{name} ({number})"
        names[name] = None
    return list(names)


def matching_names(wanted: str, names: Sequence[str]) -> list[str]:
    """The columns that a name may mean, with those that `column_names` renamed as its duplicates."""
    matches = [wanted] if wanted in names else [name for name in names if fold(name) == fold(wanted)]
    repeats = [name for name in names if re.sub(r" \(\d+\)$", "", name) in matches and name not in matches]
    return matches + repeats


def columns_meant(keys: Sequence[str | int], names: Sequence[str]) -> set[str]:
    """The columns that names or numbers from 1 may mean. One that fits none is passed over."""
    numbered = {names[key - 1] for key in keys if isinstance(key, int) and 1 <= key <= len(names)}
    return numbered | {name for key in keys for name in matching_names(str(key), names)}


def pick_column(wanted: str | int, columns: Columns, key: str, source: str) -> str:
    """The column that a spec's key means by a name, or by a number from 1."""
    names = list(columns)
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return names[wanted - 1]
    matches = matching_names(str(wanted), names)
    if len(matches) > 1:
        raise SpecError(key, f"{source} has several columns called {shown(wanted)}. Give a number from 1.")
    if matches:
        return matches[0]
    if isinstance(wanted, int):
        raise SpecError(key, f"{source} has no column {wanted}: its columns are 1 to {len(names)}.")
    raise SpecError(key, f"{source} has no column {shown(wanted)}. {suggest(wanted, names[:50])}")


def time_columns(columns: Columns, *, named: bool) -> tuple[str, ...]:
    """The columns that hold times, those of dates first. A lone column holds values."""
    if len(columns) < 2:
        return ()
    first = next(iter(columns))
    samples = {name: as_whole_numbers(cells[:_SAMPLE]) for name, cells in columns.items()}
    dates = [name for name, cells in samples.items() if _holds_dates(cells)]
    words = [name for name in columns if is_time_name(name) or name == "t" or name == first == "T"]
    years = [first] if not named and _are_years(columns[first]) else []
    return tuple(dict.fromkeys([*dates, *words, *years, *year_and_period(samples)]))


def time_in_name(name: str) -> str:
    """R writes the names 2001 and 1/22/20 as X2001 and X1.22.20."""
    return name[1:] if re.fullmatch(r"X\d[\d.]*", name) else name


def times_in_header(names: Sequence[str]) -> list[str]:
    """The names that are dates or periods, or failing those, numbers."""
    texts = [(name, time_in_name(name)) for name in names]
    dated = [name for name, text in texts if gives_date(text) or ((period := to_period(text)) and period.unit)]
    numbers = [name for name in names if is_number(name)]
    return dated if len(dated) > 1 else numbers or [name for name, text in texts if is_number(text)]


def _holds_dates(cells: Sequence[str]) -> bool:
    if any(map(gives_date, cells[:3])):
        return True
    if any(map(is_named_period, cells[:3])):
        return len(set(cells)) > 2 and 2 * sum(map(is_named_period, cells)) > len(cells)
    # Numbers such as 202347 and 20231120, which could be counts if they did not step as a calendar does.
    digits = [cell for cell in cells if cell.isdecimal()]
    if len(digits) < 4 or _usual_step(digits) not in (1, -1, 7, -7):
        return False
    return all(
        (len(cell) == 6 and to_period(cell) and int(cell[4:]) <= 53) or (len(cell) == 8 and to_date(cell, None))
        for cell in digits
    )


def year_and_period(columns: Columns) -> tuple[str, ...]:
    """A column of repeated years and one that numbers their weeks or months, whatever the two are called."""
    numbers = {name: [int(c) for c in cells if c.isdecimal() and len(c) < 9] for name, cells in columns.items()}
    numbers = {name: values for name, values in numbers.items() if 2 * len(values) > len(columns[name])}
    years = [name for name, v in numbers.items() if min(v) >= 1800 and max(v) <= 2100 and 2 * len(set(v)) < len(v)]
    for name, values in numbers.items() if len(columns) > 2 else ():
        if max(values) <= 53 and _usual_step(columns[name]) in (1, -1):
            restarts = any(after < before - 2 and after <= 3 for before, after in pairwise(values))
            for year in years:
                if (unit_of(name) in PER_YEAR and unit_of(year) == "year") or (
                    restarts and len(set(numbers[year])) > 1
                ):
                    return year, name
    return ()


def _usual_step(cells: Sequence[str]) -> float | None:
    """The step that numbers take at two thirds of their changes, if there is one."""
    values = [value for cell in cells[:_SAMPLE] if (value := to_number(cell)) is not None]
    steps = Counter(round(after - before, 6) for before, after in pairwise(values) if after != before)
    step, count = steps.most_common(1)[0] if steps else (None, 0)
    return step if count >= 3 and 3 * count >= 2 * steps.total() and len(set(values)) > 3 else None


def is_index(cells: Sequence[str]) -> bool:
    """Whether numbers step as regularly as times and serial numbers do, and observations seldom do."""
    return _usual_step(cells) is not None


def likely_time(name: str, cells: Sequence[str]) -> bool:
    """Whether an index is one of time, by its name or by being a spreadsheet's numbers for dates."""
    serial = cells[0].isdecimal() and len(cells[0]) == 5 and "30000" < cells[0] < "55000"
    return (serial or mentions_time(name)) and is_number(cells[0]) and is_index(cells)


def row_label_columns(header: Sequence[str] | None, columns: Columns) -> list[str]:
    """The first columns if R or pandas put them there: unnamed, or named on being read again."""
    labels: list[str] = []
    for typed, name in zip(header or (), list(columns)[:-1], strict=False):
        renamed = _ROW_LABEL_NAME.fullmatch(typed) and counts_rows(columns[name])
        if not renamed and (typed or labels):
            break
        labels.append(name)
    # Row numbers that were saved twice, with rows left out in between, stand before the dates.
    following = list(columns)[len(labels) :]
    if labels and len(following) > 2 and _ROW_LABEL_NAME.fullmatch(following[0]):
        cells = columns[following[0]]
        rising = all(map(str.isdecimal, cells)) and all(float(a) < float(b) for a, b in pairwise(cells))
        labels += following[:1] if rising and is_date(columns[following[1]][0]) else []
    return labels


def numbers_the_rows(name: str, cells: Sequence[str], *, before_time: bool) -> bool:
    """Whether a column holds serial numbers, as a logger's `#` does. The rows may have been sorted or picked since."""
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 16 for cell in cells) or len(set(cells)) < len(cells):
        return False
    if _SERIAL_NAME.fullmatch(fold(name)):
        return True
    return before_time and len(cells) > 4 and (counts_rows(cells) or counts_rows(cells[::-1]))


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether cells count up from 0 or 1."""
    return _counts_from(cells, 0) or _counts_from(cells, 1)


def _counts_from(cells: Sequence[str], start: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def counts_up(cells: Sequence[str]) -> bool:
    """Whether four or more cells rise by one at each row."""
    return len(cells) > 3 and cells[0].isdecimal() and len(cells[0]) < 10 and _counts_from(cells, int(cells[0]))


def _are_years(cells: Sequence[str]) -> bool:
    return counts_up(cells) and 1500 < int(cells[0]) < 2200
