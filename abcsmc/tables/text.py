"""Turn a file into text, whichever way it was saved."""

import codecs
import difflib
import re
from pathlib import Path
from typing import Any

from abcsmc.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "an ods spreadsheet, a zip archive or a damaged workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old xls format or with a password",
    b"\x1f\x8b": "a compressed file (gz, rds)",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"%PDF-": "a PDF file",
    b"{\\rtf": "a rich-text document",
}


def _strays_as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("strays_as_cp1252", _strays_as_cp1252)


def read_text(path: Path, *, limit: int, encoding: str | None = None) -> tuple[str, str]:
    """The text of a file of at most `limit` bytes, with plain newlines and no byte-order mark, and its encoding."""
    raw = _read_bytes(path, limit)
    for signature, kind in _BINARY_FORMATS.items():
        if raw.startswith(signature):
            raise InputError(f"{path} is {kind}, not plain text. Save it as text (CSV or xlsx for data).")
    lenient = not encoding and not raw.startswith(codecs.BOM_UTF8)
    encoding = encoding or _detect_encoding(raw)
    try:
        text = raw.decode(encoding, "strays_as_cp1252" if lenient and encoding == "utf-8" else "strict")
    except LookupError:
        raise InputError(f"{path}: {encoding!r} is not a text encoding. Try utf-8 or cp1252.") from None
    except ValueError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path} line {line} is not {encoding} text. Save the file as UTF-8.") from None
    text = text.removesuffix("\x1a").replace("\ufeff", "")
    if re.search(r"[\x00-\x08\x0e-\x1a]", text):
        raise InputError(f"{path} is a binary file, not plain text. Save it as UTF-8 text (CSV for data).")
    return plain_newlines(text), encoding


def plain_newlines(text: str) -> str:
    if "\r" not in text:
        return text
    # Python's csv module writes CR CR LF on Windows unless told otherwise.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or device. Name an ordinary file.")
        if path.stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit:,} bytes.")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. {_nearest_file(path) or 'Check the path.'}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid path.") from None


def _nearest_file(path: Path) -> str | None:
    """A question that names the file which was probably meant: a similar name, or this one in the working folder."""
    try:
        beside = {file.name.casefold(): file.name for file in path.parent.iterdir() if file.is_file()}
        if Path(path.name).is_file():
            return f"Did you mean {Path(path.name).resolve()}? Paths in a spec start from the spec's folder."
    except OSError:
        return None
    close = difflib.get_close_matches(path.name.casefold(), beside, n=1, cutoff=0.8)
    return f"Did you mean {beside[close[0]]!r}?" if close else None


def encoding_of_start(path: Path) -> str:
    """For a file that is too large to read at once."""
    with path.open("rb") as file:
        head = file.read(1 << 16)
    return _detect_encoding(head[: head.rfind(b"\n") + 1 or None])


def _detect_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(raw, "utf-8") or _is_mostly_utf_8(raw):
        return "utf-8"
    # Western text has its accents one or two at a time, too few for statistical detection.
    if _decodes(raw, "cp1252") and not re.search(rb"[\x80-\xff]{4}", raw):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(raw).best()
    return best.encoding if best else "cp1252"


def _is_mostly_utf_8(raw: bytes) -> bool:
    """As a file is that had text pasted in from elsewhere. Code pages fit UTF-8 by chance for a few bytes only."""
    high = re.sub(rb"[\x00-\x7f]+", b" ", raw)
    strays = len(high) - len(high.decode(errors="ignore").encode())
    return 3 * strays <= len(high) - high.count(b" ")


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
