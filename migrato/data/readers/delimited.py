"""Delimited text: its encoding, its separator, and its cells."""

import codecs
import csv
import io
import locale
import re
from collections.abc import Iterator
from itertools import islice

import polars as pl

from migrato.errors import InputError

SEPARATORS = ",;\t|"
_SAMPLE_BYTES = 1 << 18
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(content: bytes, encoding: str | None, name: str, cautions: list[str]) -> bytes:
    """The text in UTF-8, with no byte-order mark and with plain line ends."""
    encoding = encoding or _detect_encoding(content, cautions)
    if encoding != "utf-8" or not content.isascii():
        try:
            content = content.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise InputError(f"there is no encoding called '{encoding}'") from None
        except UnicodeError:
            raise InputError(f"{name}: is not {encoding} text; name its --encoding") from None
    content = content.rstrip(b"\x1a\0")
    if b"\0" in content:
        raise InputError(f"{name}: is not a text, Excel or Parquet table")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _detect_encoding(content: bytes, cautions: list[str]) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:200]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    try:
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        own = locale.getencoding().lower()  # On Windows, what Excel saves in.
        page = own if re.fullmatch(r"cp\d+", own) and own != "cp65001" else "cp1252"
        cautions.append(
            f"Row {row} is not UTF-8, so the file was read as Windows-{page[2:]}; "
            "if names look wrong, give --encoding."
        )
        return page
    return "utf-8"


def first_lines(content: bytes, separator: str, count: int) -> list[list[str]]:
    """The cells of the opening lines. Each is split alone, so a title may hold a stray quote."""
    lines = content[:_SAMPLE_BYTES].decode(errors="ignore").split("\n")[:count]
    limit = csv.field_size_limit()
    return [next(_records(line[:limit], separator, strict=False), []) for line in lines]


def is_spaced(content: bytes) -> bool:
    """Whether spaces part the cells, as in a table copied from a page, and nothing else does."""
    lines = [line for line in content[:_SAMPLE_BYTES].split(b"\n")[:60] if line.strip()]
    if lines and b"," not in lines[0]:  # Then a comma between digits is a decimal one.
        decimal, width = re.compile(rb"(?<=[ -])(\d+),(?=\d+%?( |$))"), len(lines[0].split())
        lines = [
            decimal.sub(rb"\1.", line) if len(line.split()) == width else line for line in lines
        ]
    parted = sum(any(mark in line for mark in SEPARATORS.encode()) for line in lines)
    spaced = sum(len(line.split()) > 1 for line in lines)
    return parted < len(lines) / 3 and spaced > len(lines) / 2


def read_cells(content: bytes, separator: str, skip: int, width: int, name: str) -> pl.DataFrame:
    """`width` columns of text from line `skip` on. Empty lines are kept, so rows keep count."""
    schema = {str(column): pl.String for column in range(width)}
    try:
        return pl.read_csv(
            content,
            has_header=False,
            separator=separator,
            skip_lines=skip,
            schema=schema,
            missing_columns="insert",
            truncate_ragged_lines=False,
        )
    except pl.exceptions.PolarsError:
        # Polars does not say where it stopped, and refuses quotes that spreadsheets accept.
        text = content.split(b"\n", skip)[-1].decode()
        records = _padded_records(text, separator, skip, width, name)
        batches = iter(lambda: list(islice(records, 100_000)), [])
        return pl.concat(pl.DataFrame(batch, schema, orient="row") for batch in batches)


def _records(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _padded_records(
    text: str, separator: str, row: int, width: int, name: str
) -> Iterator[list[str]]:
    try:
        for record in _records(text, separator, strict=True):
            row += 1
            if any(cell.strip() for cell in record[width:]):
                raise InputError(f"{name}: row {row}: has more cells than the header")
            yield record[:width] + [""] * (width - len(record))
    except csv.Error:
        raise InputError(f"{name}: row {row + 1}: a quotation mark is not closed") from None
