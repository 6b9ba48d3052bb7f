"""Object names that become Python strings only when someone asks for one."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import overload

from cdnbase.arrays import Ints


class LazyNames(Sequence[str]):
    @abstractmethod
    def _name(self, position: int) -> str: ...

    def __iter__(self) -> Iterator[str]:
        return map(self._name, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        chosen = range(len(self))[index]
        return self._name(chosen) if isinstance(chosen, int) else list(map(self._name, chosen))


class NumberedNames(LazyNames):
    """A prefix and a number for each object, such as `video-17`."""

    def __init__(self, prefix: str, numbers: Ints) -> None:
        self._prefix = prefix
        self._numbers = numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[str]:
        return (f"{self._prefix}{number}" for number in self._numbers.tolist())

    def _name(self, position: int) -> str:
        return f"{self._prefix}{self._numbers[position]}"


class PackedNames(LazyNames):
    """Names laid end to end in UTF-8. Name `k` lies between `offsets[k]` and `offsets[k + 1]`."""

    def __init__(self, text: bytes, offsets: Ints) -> None:
        self._text = text
        self._offsets = offsets

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def _name(self, position: int) -> str:
        return self._text[self._offsets[position] : self._offsets[position + 1]].decode()
