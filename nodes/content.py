"""The bytes of objects. They follow from key, size and version, so any receiver can check them."""

import math
import random
from dataclasses import dataclass

CHUNK_BYTES = 256 * 1024
JUST_UNDER_ONE = 1 - 1e-15
"""Keeps a product such as 1e8 * 1e-5, which floats put a hair above 1000, from rounding up."""

# A body is its key, then a walk around a ring of noise from a place set by key, size and
# version. The ring's length is prime, so a body that is shifted by a power of two does not match
# itself.
_STAMP_BYTES = 4
_RING_BYTES = 1_048_573
_RING = random.Random(0).randbytes(_RING_BYTES)
_RING += _RING[:CHUNK_BYTES]


@dataclass(frozen=True)
class Content:
    """Synthetic objects. Stores count an object's full size; links carry its scaled length."""

    size_scale: float = 1.0
    largest_bytes: int = 2**40

    def exists(self, key: int, size_bytes: int) -> bool:
        return key < 2 ** (8 * _STAMP_BYTES) and size_bytes <= self.largest_bytes

    def length(self, size_bytes: int) -> int:
        return math.ceil(size_bytes * self.size_scale * JUST_UNDER_ONE)

    def etag(self, key: int, size_bytes: int, version: int = 0) -> str:
        return f'"{key}-{size_bytes}-{version}"' if version else f'"{key}-{size_bytes}"'

    def read(self, key: int, size_bytes: int, start: int, stop: int, version: int = 0) -> bytes:
        """The bytes from `start` up to `stop`."""
        if stop - start > CHUNK_BYTES:
            return b"".join(
                self.read(key, size_bytes, at, min(at + CHUNK_BYTES, stop), version)
                for at in range(start, stop, CHUNK_BYTES)
            )
        # The step is odd, so even the first byte tells 256 versions apart.
        number = (key + version * 0x9E3779B1) % (1 << 8 * _STAMP_BYTES)
        stamp = number.to_bytes(_STAMP_BYTES, "little")[start:stop]
        offset = (key * 7919 + size_bytes * 104_729 + version * 611_953 + start) % _RING_BYTES
        return stamp + memoryview(_RING)[offset + len(stamp) : offset + stop - start]

    def matches(
        self, key: int, size_bytes: int, start: int, chunk: bytes, version: int = 0
    ) -> bool:
        return chunk == self.read(key, size_bytes, start, start + len(chunk), version)
