"""Tell a file's titles, header and footers from its data. A row that might be data is never dropped."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise, takewhile
from typing import NamedTuple

from abcsmc.errors import InputError
from abcsmc.tables.cells import fold, is_censored, is_number, shown
from abcsmc.tables.columns import (
    column_names,
    columns_meant,
    counts_rows,
    counts_up,
    is_index,
    time_columns,
    times_in_header,
)
from abcsmc.tables.options import LongColumns, TableFile
from abcsmc.tables.shape import Shape
from abcsmc.tables.splitting import SAMPLE_ROWS, Line, SplitFile, commented_cells, filled_width
from abcsmc.tables.time.dates import is_date, is_time_name
from abcsmc.tables.totals import doubts_of_footers, rows_with_stray_words, without_margins
from abcsmc.text import listed

_LINES_QUOTED = 8
_HASHED_ROWS = "If the lines that start with # are rows, set `comments: false` under `data`."
_LABEL_NAME = re.compile(r"(geno|haplo|spoligo)?type|strain|cluster|state|status|id|name|label|pattern|x")


class Layout(NamedTuple):
    """The table within a file. Every row has as many cells as the header, if there is one."""

    header: list[str] | None
    rows: list[Line]
    empty: list[Line]
    notes: list[str]
    strays: dict[int, int]
    """By line number, the column in which a row has a word in place of a time."""
    warnings: Sequence[str] = ()


def find_layout(split: SplitFile, source: str, options: TableFile, missing: frozenset[str]) -> Layout:
    """Find the header and the data rows, and note each line that is left out."""
    lines = [line for line in split.lines if any(line.cells) or line.text.strip() == '""']
    hint = f" {_HASHED_ROWS}" * bool(split.comments)
    if not lines:
        raise InputError(f"{source} holds no data.{hint}")
    lines = lines if options.header is False else _with_levels_joined(lines)
    shape = Shape(lines[:SAMPLE_ROWS], missing, split.separator)
    start, header = _find_header(lines, shape, source, options)
    doubts = [] if options.long else _doubts_of_times_across(lines[: start + 2], header, source, options)
    titles = lines[: start - (header is not None)]
    above = lines[start - 1].number if header else None
    if header and (names := _names_above(titles, header, options)):
        header, titles = names.cells, [line for line in lines[:start] if line is not names]
    elif header and titles and titles[-1].number + 1 == above and options.long != "across":
        header = _with_blanks_named(header, titles[-1], lines[start : start + 3], shape, options)
    if header and start < len(lines) and _is_units(lines[start]):
        titles.append(lines[start])
        above, start = lines[start].number, start + 1
    end = _find_end(lines, start, shape, source, options)
    rows = lines[start:end]
    if not rows:
        raise InputError(f"{source} has no data rows below {shown(lines[-1].text)}.{hint}")
    strays = _find_strays(header, rows, shape, options)
    stray_lines = {rows[index].number: column for index, column in strays.items()}
    rows = without_margins(rows, strays)
    margins = [line for line in lines[start:] if not rows[0].number <= line.number <= rows[-1].number]
    footers = [line for line in margins if line.number > rows[-1].number and line.number in stray_lines]
    warnings = doubts + (doubts_of_footers(source, footers, rows) if options.rows is None else [])
    skipped = [*titles, *margins]
    notes = [f"Skipped line {line.number}: {shown(line.text)}" for line in skipped[:_LINES_QUOTED]]
    if skipped[_LINES_QUOTED:]:
        notes.append(f"Skipped {_line_list([line.number for line in skipped[_LINES_QUOTED:]])}")
    if split.comments:
        notes.append(f"Skipped comments on {_line_list(list(split.comments))}")
    if header is None and options.header is None:
        header = _commented_header(split, rows[0], shape.width)
    header = _square_up(header, rows, shape, source)
    kept, top = {row.number for row in rows}, above or rows[0].number
    empty = [line for line in split.lines if top < line.number < rows[-1].number and line.number not in kept]
    empty = [line for line in empty if not any(line.cells)]
    if empty:
        notes.append(f"Skipped empty rows on {_line_list([line.number for line in empty])}")
    if options.comments is None:
        below = {number: text for number, text in split.comments.items() if number > (above or 0)}
        first_names = {1, *map(fold, (header or [])[:1])}
        labelled = (fold(options.unit) if isinstance(options.unit, str) else options.unit) in first_names
        warnings += _doubts_of_comments(below, rows, shape, source, labelled=labelled)
    if header and above and len(named := next(line for line in lines if line.number == above).cells) < len(header):
        warnings += _doubts_of_row_names(named, rows, source)
    return Layout(header, rows, empty, notes, stray_lines, warnings)


def _doubts_of_times_across(top: list[Line], header: list[str] | None, source: str, options: TableFile) -> list[str]:
    """Dates or years above numbers are a header, which would otherwise pass for a title or a row."""
    for line, below in pairwise(top) if options.header is not False and options.time is not False else ():
        cells = line.cells[: filled_width(line.cells)]
        end, under = cells[-3:], below.cells[len(cells) - 3 : len(cells)]
        if len(end) < 3 or len(under) < 3 or not all(is_number(cell) or not cell for cell in under) or not any(under):
            continue
        years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in end) and counts_up([*end, str(int(end[2]) + 1)])
        dated = all(map(is_date, end)) or (years and not any(re.fullmatch(r"(19|20)\d\d", cell) for cell in under))
        numbered = header is None and len(cells) > 4 and not is_number(cells[0]) and counts_up(cells[1:])
        problem = f"{source} line {line.number}: times {'may ' * (not dated)}run along this line, from "
        problem += (
            f"{shown(next(iter(times_in_header(cells)), ''))}. Set `long: across` under `data` to turn them into rows"
        )
        if dated and header is None and options.header is None and options.rows is None:
            raise InputError(f"{problem}, or `header: true` and `time: false` to keep them as columns.")
        if dated and header == line.cells and not options.columns:
            return [f"{problem}, or `time: false` to keep them as columns."]
        if numbered and options.rows is None and not counts_up(below.cells[1:]):
            return [f"{problem}, or say with `header` whether this line holds names."]
    return []


def _doubts_of_comments(
    comments: dict[int, str], rows: list[Line], shape: Shape, source: str, *, labelled: bool
) -> list[str]:
    """`#2,1,6` may be the row of mouse #2. Only where rows start with a value is it surely one that was struck out."""
    for number, text in comments.items():
        first, *rest = cells = commented_cells(text, shape.separator) or [""]
        if shape.width == 1:  # a spreadsheet shows a number that is too wide as ####
            is_row = bool(re.fullmatch("#{3,}", text.strip())) and rows[0].number < number < rows[-1].number
        else:
            values = [cells[index] for index in shape.valued if 0 < index < len(cells)]
            fits = len(cells) >= shape.width >= filled_width(cells) and not any(map(shape.is_word, values))
            struck_out = 0 in shape.valued and not labelled and bool(first) and (is_number(first) or is_date(first))
            remark = shape.is_word(first) and (0 in shape.valued or bool(re.match(r"\s*#+\s", text)))
            is_row = fits and any(map(is_number, rest)) and not struck_out and not remark
        if is_row:
            return [
                f"{source} line {number}: {shown(text)} was skipped as a comment, but looks like a row. "
                f"{_HASHED_ROWS} If they are not, set `comments: true`."
            ]
    return []


def _doubts_of_row_names(names: list[str], rows: list[Line], source: str) -> list[str]:
    """Under `day,cases`, the rows `1,5,0` and `2,9,0` may lack a name for their last column and not their first."""
    second = [row.cells[1] for row in rows[:SAMPLE_ROWS]]
    if rows[0].text.startswith('"') or not is_time_name(names[0]) or is_index(second) or is_date(second[0]):
        return []
    return [
        f"{source} has a name too few, so its first column was taken for R's row numbers, and the second for "
        f"{shown(names[0])}. Give every column a name."
    ]


def _find_strays(header: list[str] | None, rows: list[Line], shape: Shape, options: TableFile) -> dict[int, int]:
    """By row, the column in which it has a word in place of a time or a serial number."""
    sample = [row.cells for row in rows[:SAMPLE_ROWS] if len(row.cells) >= shape.width]
    if shape.width < 2 or not sample:
        return {}
    names = column_names(header and [*header, *[""] * shape.width][: shape.width], shape.width)
    columns = {name: [cells[index] for cells in sample] for index, name in enumerate(names)}

    meant = partial(columns_meant, names=names)
    times = meant(options.time_keys) or set(time_columns(columns, named=header is not None))
    if options.time is False and not options.columns:
        times = set()
    times -= meant([*(options.columns or ()), *(options.where or ())]) - meant(options.time_keys)
    if not times and is_index(columns[names[0]]):
        times = {names[0]}
    found = {i: rows_with_stray_words(rows, i, shape.missing) for i, name in enumerate(names) if name in times}
    # A row with a time in one column is an observation, whatever another says.
    return {
        row: column
        for column, strays in found.items()
        for row in strays
        if not any(is_date(cell) for i, cell in enumerate(rows[row].cells) if i in found and row not in found[i])
    }


def _find_end(lines: list[Line], start: int, shape: Shape, source: str, options: TableFile) -> int:
    """The index after the last data row."""
    end = len(lines)
    while end > start + 1:
        line, before = lines[end - 1], lines[end - 2]
        if isinstance(options.long, LongColumns) and 0 not in shape.valued and shape.is_total(line):
            break  # a series may be called `total` or `mean`
        if shape.is_total(line) and 0 not in shape.valued and "total" not in line.text.casefold():
            if options.rows is None:
                raise InputError(
                    f"{source} line {line.number}: {shown(line.text)} may be data or a summary of the rows "
                    "above. Say which rows to use with `rows` under `data`."
                )
            break
        if not shape.is_footer(line, set_apart=line.number > before.number + 1):
            break
        end -= 1
    return end


def _is_units(line: Line) -> bool:
    bracketed = (re.fullmatch(r"[(\[]\D*[)\]]|", cell) for cell in line.cells)
    return any(line.cells) and all(bracketed)


def _line_list(numbers: list[int]) -> str:
    return f"line{'s' * (len(numbers) > 1)} {listed(numbers, _LINES_QUOTED)}"


def _find_header(lines: list[Line], shape: Shape, source: str, options: TableFile) -> tuple[int, list[str] | None]:
    """The index of the first data row, and the names above it."""
    if options.long == "across":
        full = [i for i, line in enumerate(lines[:10]) if filled_width(line.cells) >= max(2, shape.width - 1)] or [0]
        # Numbers pass for times only on the first full line, since every row has some.
        dated = (i for i in full if not all(map(is_number, times_in_header(lines[i].cells))))
        index = next(dated, full[0])
        return index + 1, [""] * (len(lines[index].cells) == shape.width - 1) + lines[index].cells
    if options.header is False:
        return (_count_titles(lines, shape) if shape.valued else 0), None
    if not shape.valued:
        return _find_header_of_labels(lines, shape, source, options)
    leading = next((index for index, line in enumerate(lines) if not shape.is_preamble(line)), len(lines))
    for index in reversed(range(leading)):
        if header := _as_header(lines, index, shape, source):
            if index and _may_be_header_too(lines, index - 1, shape):
                if shape.width > 1 or options.header or is_censored(header[0]):
                    continue
                raise InputError(
                    f"{source} line {lines[index].number}: {shown(header[0])} may be the column's name or "
                    "a value. Write NA for a missing value, or start the title above it with #."
                )
            if shape.width == 1 and options.header is None and _is_doubtful_name(lines[index:]):
                raise InputError(
                    f"{source} line {lines[index].number}: {shown(header[0])} may be a name, a title or a "
                    "value. Add `header: true` under `data` for a name, or start a title with #."
                )
            return index + 1, header
    start = _count_titles(lines, shape)
    if start < len(lines) and (options.header or _is_pandas_header(lines[start:])):
        return start + 1, lines[start].cells
    return start, None


def _names_asked(options: TableFile) -> set[str]:
    keys = (*(options.columns or ()), *(options.where or ()), *options.time_keys, options.unit)
    return {fold(key) for key in keys if isinstance(key, str)}


def _with_blanks_named(header: list[str], upper: Line, rows: list[Line], shape: Shape, options: TableFile) -> list[str]:
    """A header of two rows may name some columns in the upper one alone. Above R's row numbers, words are a title."""
    if len(upper.cells) != len(header) or not shape.is_names(upper):
        return header
    has_row_numbers = counts_rows([row.cells[0] for row in rows]) or any(row.text.startswith('"') for row in rows)
    is_header = sum(map(bool, upper.cells)) > 1 and not has_row_numbers
    asked = _names_asked(options)
    offered = (cell if is_header or is_time_name(cell) or fold(cell) in asked else "" for cell in upper.cells)
    return [name or other for name, other in zip(header, offered, strict=True)]


def _with_levels_joined(lines: list[Line]) -> list[Line]:
    """pandas saves a grouped table under a row for each level of its names, and then one that names its index."""
    blanks = next((place for place, cell in enumerate(lines[0].cells) if cell), 0)
    pattern = [False] * blanks + [True] * (len(lines[0].cells) - blanks)
    levels = list(takewhile(lambda line: list(map(bool, line.cells)) == pattern, lines[:5])) if blanks else []
    if not 1 < len(levels) < len(lines) - 1:
        return lines
    index, *rows = lines[len(levels) :]
    if [not cell for cell in index.cells] != pattern or any(is_number(c) or is_date(c) for c in index.cells):
        return lines
    names = [" ".join(parts).strip() for parts in zip(*(line.cells for line in (*levels, index)), strict=True)]
    return [Line(index.number, index.text, names), *rows]


def _names_above(titles: list[Line], header: list[str], options: TableFile) -> Line | None:
    """The names, where the words right above the data are units. The spec's keys show that, or a logger's mark."""
    full = [line for line in titles if len(line.cells) == len(header)]
    if len(titles) == 3 and titles[0].cells[0] == "TOA5" and titles[1] in full:
        return titles[1]
    asked = _names_asked(options)
    if asked <= set(map(fold, column_names(header, len(header)))):
        return None
    return next((line for line in reversed(full) if asked <= set(map(fold, line.cells))), None)


def _count_titles(lines: list[Line], shape: Shape) -> int:
    """How many lines are titles where no header follows them. A lone word may be a value."""
    titles = (shape.is_prose(line) and (shape.width > 1 or len(line.text.split()) > 2) for line in lines)
    return next((index for index, is_title in enumerate(titles) if not is_title), len(lines))


def _may_be_header_too(lines: list[Line], index: int, shape: Shape) -> bool:
    """Whether a line could be the header, and the words right below it a faulty data row."""
    line = lines[index]
    if line.number + 1 != lines[index + 1].number or not shape.is_names(line):
        return False
    if shape.width == 1:
        return bool(re.fullmatch(r"\w+", line.cells[0]))
    return 0 not in shape.valued and filled_width(line.cells) == shape.width


def _is_doubtful_name(lines: list[Line]) -> bool:
    """Whether a single column starts as `about 3` and `<LOD` do, or with several words above an empty cell."""
    words = lines[0].cells[0].split()
    is_limit = re.fullmatch(r"[<>]=? ?[-+]?[\w.,]+", lines[0].cells[0])
    if is_limit or (len(words) > 1 and len(lines) > 1 and not any(lines[1].cells)):
        return True
    return len(words) <= 3 and any(is_number(w) and not re.fullmatch(r"(19|20)\d\d", w) for w in words)


def _as_header(lines: list[Line], index: int, shape: Shape, source: str) -> list[str] | None:
    line = lines[index]
    cells, filled = line.cells, filled_width(line.cells)
    if not shape.is_names(line) or (index and _is_units(line)):
        return None
    if len(cells) == shape.width - 1 and _has_row_names(lines[index + 1 :]):
        return ["", *cells]
    if shape.separator == " " and filled != shape.width:
        if len(aligned := re.split(r" {2,}|\t", line.text.strip())) == shape.width:
            return aligned
        if filled == 1:
            raise InputError(
                f"{source} line {line.number}: one name stands above {shape.width} columns parted by spaces. "
                "Name each column, or add `separator: none` under `data` if the spaces are within values."
            )
        return None
    return cells if filled > 1 or shape.width == 1 else None


def _has_row_names(rows: list[Line]) -> bool:
    """Whether rows start as R's write.table starts them, with a quoted name or their number."""
    if all(is_number(row.text) for row in rows[:SAMPLE_ROWS]):
        return False  # 1 234 and 2 345 may be whole numbers
    sample = enumerate(rows[:SAMPLE_ROWS], start=1)
    return all(row.text.startswith('"') or row.cells[0] == str(number) for number, row in sample)


def _is_pandas_header(lines: list[Line]) -> bool:
    """Whether the first line is `,0,1`, as pandas writes for columns without names."""
    first, *names = lines[0].cells
    numbered = bool(names) and names == [str(index) for index in range(len(names))]
    return not first and numbered and len(lines) > 1 and lines[1].cells[0] == "0"


def _find_header_of_labels(
    lines: list[Line], shape: Shape, source: str, options: TableFile
) -> tuple[int, list[str] | None]:
    """With no numbers below it, a header shows only by being unlike the other rows."""
    asked = {fold(str(name)) for name in (*(options.columns or ()), *(options.where or ()))}
    for index, line in enumerate(lines[:10]):
        names = [fold(cell) for cell in line.cells if not is_number(cell)]
        known = any(n in asked or _LABEL_NAME.fullmatch(n.removesuffix("s")) or is_time_name(n) for n in names)
        if known and all(other.cells != line.cells for other in lines[index + 1 :]):
            return index + 1, line.cells
        if " " not in line.cells[0]:
            break
    if options.header or (len(lines) == 1 and any(map(shape.is_word, lines[0].cells))):
        return 1, lines[0].cells
    patterns = [re.sub(r"\d+", "0", re.sub(r"[A-Z]", "A", line.text)) for line in lines[:SAMPLE_ROWS]]
    if patterns[0] in patterns[1:] or not any(map(shape.is_word, lines[0].cells)):
        return 0, None
    raise InputError(
        f"{source} line {lines[0].number}: {shown(lines[0].text)} may be a header or data, as no column "
        "holds numbers. Add `header: true` or `header: false` under `data`, or check `separator`."
    )


def _commented_header(split: SplitFile, first: Line, width: int) -> list[str] | None:
    """The names in a comment just above the data, where numpy.savetxt puts them."""
    cells = commented_cells(split.comments.get(first.number - 1, ""), split.separator)
    if split.separator == " " and not any(map(is_time_name, cells)):
        return None  # any comment of the right length would fit
    return cells if len(cells) == width > 1 and all(c.isidentifier() or not c for c in cells) else None


def _square_up(header: list[str] | None, rows: list[Line], shape: Shape, source: str) -> list[str] | None:
    """Drop trailing separators, and refuse a row with too few or too many cells."""
    if header is None:
        width = max(1, *(filled_width(row.cells[: shape.length]) for row in rows))
    else:
        width = max(1, filled_width(header), min(len(header), shape.width))
    for row in rows:
        if len(row.cells) < width or any(row.cells[width:]):
            count = len(row.cells) if len(row.cells) < width else filled_width(row.cells)
            raise InputError(
                f"{source} line {row.number}: {shown(row.text)} has {count} cell{'s' * (count != 1)}, but "
                f"the {'header' if header else 'table'} has {width}. Write NA for a missing value, remove "
                "thousands separators, start a remark with #, or set `separator` under `data`."
            )
        if 0 in shape.valued and shape.is_total(row):
            raise InputError(f"{source} line {row.number}: {shown(row.text)} is a total among the data. Remove it.")
        del row.cells[width:]
    return header and header[:width]
