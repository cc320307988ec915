"""From a file's bytes to its text."""

import gzip
import json
import re
import zlib
from pathlib import Path

from jboot._arrays.checks import check_memory

_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
"""Byte-order marks of joined files, zero-width spaces, and the end-of-file mark of DOS."""
_BLOCK_BYTES = 2**22
_COPIES, _BYTES_FOR_LINE = 12, 200
"""The most memory that reading takes, for each byte of the text and each of its lines."""
_MOST_BYTES_AT_ANY_RATIO, _MOST_RATIO = 10**8, 200


def read_text(path: Path, encoding: str | None) -> str:
    _check_size(path.stat().st_size, 0)
    with path.open("rb") as file:
        is_zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        source = gzip.GzipFile(fileobj=file) if is_zipped else file
        n_bytes = n_lines = 0
        try:
            # The text is measured before any of it is kept, as a small gzip file can unpack beyond memory.
            while block := source.read(_BLOCK_BYTES):
                n_bytes += len(block)
                n_lines += block.count(b"\n") or block.count(b"\r")
                _check_size(n_bytes, n_lines)
                _check_ratio(n_bytes, file.tell())
            source.seek(0)
            content = source.read(n_bytes)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"the gzip file is damaged ({error})") from None
    return _decode(content, encoding)


def _check_ratio(n_bytes: int, n_packed: int) -> None:
    if n_bytes > max(_MOST_BYTES_AT_ANY_RATIO, _MOST_RATIO * n_packed):
        raise ValueError(
            f"the gzip file unpacks to over {_MOST_BYTES_AT_ANY_RATIO / 1e6:,.0f} MB and {_MOST_RATIO} times "
            "its size, which is the limit; if it is an alignment, unpack it first"
        )


def _check_size(n_bytes: int, n_lines: int) -> None:
    check_memory(
        _COPIES * n_bytes + _BYTES_FOR_LINE * n_lines,
        f"reading {n_bytes / 1e6:,.0f} MB or more of text",
        "keep fewer sequences or sites in the file",
    )


def _decode(content: bytes, encoding: str | None) -> str:
    # Like JSON, every format starts in ASCII, so zero bytes betray UTF-16 or -32 even without a mark.
    found = json.detect_encoding(content)
    chosen = encoding if encoding and found == "utf-8" else found
    try:
        text = content.decode(chosen)
    except (LookupError, TypeError):
        raise ValueError(f"encoding must name a text encoding, got {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line:,} is not {chosen} text (byte {content[error.start]:#x}); unpack the file if it is "
            "an archive, or name its encoding, as in encoding='cp1252'"
        ) from None
    return _INVISIBLE.sub("", text).replace("\xa0", " ")
