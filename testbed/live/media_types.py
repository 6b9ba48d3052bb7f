"""The `Content-Type` of an object, from its name. It is the same on every machine."""

import mimetypes
from pathlib import PurePosixPath

# Python's own table, without the machine's /etc/mime.types, where `.ts` is a Qt translation.
_TYPES = mimetypes.MimeTypes().types_map[True] | {
    ".ts": "video/mp2t",
    ".m3u8": "application/vnd.apple.mpegurl",
    ".mpd": "application/dash+xml",
    ".m4s": "video/iso.segment",
    ".m4a": "audio/mp4",
    ".m4v": "video/mp4",
    ".webp": "image/webp",
    ".js": "text/javascript",
    ".mjs": "text/javascript",
    ".woff": "font/woff",
    ".woff2": "font/woff2",
    # A compressed file is served as it is, so its type is that of its last suffix.
    ".gz": "application/gzip",
    ".tgz": "application/gzip",
    ".bz2": "application/x-bzip2",
    ".xz": "application/x-xz",
    ".zst": "application/zstd",
}


def media_type(name: str) -> str:
    """A name from a trace may end in a query."""
    for text in (name, name.partition("?")[0]):
        if kind := _TYPES.get(PurePosixPath(text).suffix.lower()):
            return kind
    return "application/octet-stream"
