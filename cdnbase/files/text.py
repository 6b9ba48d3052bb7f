"""Users' files as text, whatever they were saved or compressed with."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from io import BufferedReader
from itertools import chain
from pathlib import Path
from typing import Any

from cdnbase.errors import InputError
from cdnbase.units import format_size

MAX_TEXT_BYTES = 256 * 2**20
"""The most that `read_text` takes, after decompression."""

MAX_EXPANSION = 500
"""How many times its own size a file may decompress to. Logs reach 10 to 50."""

BLOCK_BYTES = 8 * 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "big5", "cp932", "cp949"]


def read_text(path: Path, notes: list[str] | None = None) -> str:
    """The text of a file, with `\\n` line ends. A guessed code page is added to `notes`."""
    return as_text(read_blocks(path, MAX_TEXT_BYTES), path, [] if notes is None else notes)


def as_text(
    blocks: Iterable[bytes], path: Path, notes: list[str], encoding: str | None = None
) -> str:
    """All that `as_utf8` gives, with `\\n` line ends."""
    text = b"".join(as_utf8(blocks, path, notes, encoding)).decode()
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_blocks(path: Path, limit_bytes: int) -> Iterator[bytes]:
    """The bytes of a file, decompressed if it is gzip, bzip2, xz or zstd."""
    total = 0
    try:
        with path.open("rb") as file:
            read = _decompressor(file)
            while block := read(BLOCK_BYTES):
                total += len(block)
                if total > limit_bytes:
                    raise InputError(
                        f"{path}: holds more than the limit of {format_size(limit_bytes)}; "
                        "check that it is the right file, or split it"
                    )
                if file.seekable() and total > max(2**22, MAX_EXPANSION * file.tell()):
                    raise InputError(
                        f"{path}: expands past the limit of {MAX_EXPANSION} times its size; "
                        "if it is the right file, decompress it first"
                    )
                yield block
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder; name a file in it") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"{path}: cannot be read: {cause.lower()}") from None
        raise InputError(
            f"{path}: the compressed data is damaged or cut short ({error}); copy the file again"
        ) from None


def as_utf8(
    blocks: Iterable[bytes], path: Path, notes: list[str], encoding: str | None = None
) -> Iterator[bytes]:
    """Recode a file's blocks. Without `encoding`, the bytes themselves must show which it is."""
    blocks = iter(blocks)
    first = next(blocks, b"")
    encoding = encoding or _wide_encoding(first)
    if not encoding and _is_binary(first[:4096]):
        raise InputError(f"{path}: this is a binary file, in no format that cdnbed reads here")
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    for block in chain([first.removeprefix(codecs.BOM_UTF8)], blocks, [b""]):
        pending = decoder.getstate()[0]
        if not encoding and not pending and block.isascii():
            yield block
            continue
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError:
            if encoding:
                cause = f"is not valid {encoding}; name another encoding, or save it as UTF-8"
                raise InputError(f"{path}: {cause}") from None
            block = pending + block
            encoding = _code_page(block)
            notes.append(
                f"{path.name} is UTF-8 but for a few bytes, which are kept as escapes like \\xe9"
                if encoding == "utf-8"
                else f"{path.name} is not UTF-8; it was read as {encoding}, which is a guess"
            )
            # Escapes keep names that differ in an undefined byte apart.
            decoder = codecs.getincrementaldecoder(encoding)("backslashreplace")
            text = decoder.decode(block)
        yield text.removeprefix("\ufeff").encode()


def _decompressor(file: BufferedReader) -> Callable[[int], bytes]:
    start = file.peek(10)
    if start.startswith(b"\x1f\x8b\x08"):
        return gzip.GzipFile(fileobj=file).read
    if start.startswith(b"BZh") and start[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return bz2.BZ2File(file).read
    if start.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(file).read
    if start.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")):
        pieces = _zstd_blocks(file)
        return lambda _: next(pieces, b"")
    return file.read


def _zstd_blocks(file: BufferedReader) -> Iterator[bytes]:
    """Decompress frame by frame, because zstandard's own reader takes a cut file for whole."""
    import zstandard

    context = zstandard.ZstdDecompressor(max_window_size=2**31)
    frame: Any = None
    block = bytearray()
    # Small reads bound what one call can expand to.
    while data := file.read(4096):
        while data:
            frame = frame or context.decompressobj()
            try:
                block += frame.decompress(data)
            except zstandard.ZstdError as error:
                raise OSError(str(error)) from None
            data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
        if len(block) >= BLOCK_BYTES:
            yield bytes(block)
            block.clear()
    if frame:
        raise EOFError("the last frame has no end")
    yield bytes(block)


def _is_binary(start: bytes) -> bool:
    """Text may hold a stray zero, as crashes and fixed-width exports leave them."""
    controls = re.findall(rb"\0+|[\x01-\x08\x0e-\x19]", start)
    return b"\0" in start and (len(controls) > len(start) / 25 or not start.strip(b"\0"))


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, from a byte-order mark or from zeros in every other byte."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:512:2], start[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return encoding
    return None


def _code_page(data: bytes) -> str:
    """The likeliest encoding of text that is not UTF-8."""
    lines = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:2000])
    escaped = sample.decode(errors="ignore")
    if sum(not letter.isascii() for letter in escaped) > len(sample) - len(escaped.encode()):
        return "utf-8"  # with a few damaged bytes
    runs = re.findall(rb"[\x80-\xff]+", sample)
    high = b"".join(runs)
    # A detector has too little to go on in a few accents or names, but their shape tells enough.
    if len(high) < 1.5 * len(runs) or max(map(len, runs), default=0) <= 2:
        return "cp1252"
    if len(high) < 200:
        if sum(byte >= 0xE0 for byte in high) > 0.65 * len(high):
            return "cp1251"
        if min(high) > 0xA0 and not any(len(run) % 2 for run in runs):
            return "gb18030"
    from charset_normalizer import from_bytes

    # Much passes for half-width katakana, which few files hold.
    readings = from_bytes(sample, cp_isolation=_CODE_PAGES)
    likely = (r for r in readings if len(re.findall("[\uff61-\uff9f]", str(r))) < len(high) / 2)
    return next((reading.encoding for reading in likely), "cp1252")
