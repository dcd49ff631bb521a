"""IPTC's older, binary form: a run of datasets, each named by its record and its number."""

from collections.abc import Iterator
from typing import NamedTuple

CHARACTER_SET, UTF8 = (1, 90), b"\x1b%G"


class Dataset(NamedTuple):
    name: tuple[int, int]
    value: bytes
    whole: bytes

    @classmethod
    def of(cls, name: tuple[int, int], value: bytes) -> "Dataset":
        return cls(name, value, bytes([0x1C, *name]) + len(value).to_bytes(2, "big") + value)


def datasets(block: bytes) -> Iterator[Dataset]:
    """Up to the first that is damaged."""
    at = 0
    while block.startswith(b"\x1c", at):
        start, size = at + 5, int.from_bytes(block[at + 3 : at + 5], "big")
        if size & 0x8000:  # The rest of it is the length of the real size.
            start += size & 0x7FFF
            size = int.from_bytes(block[at + 5 : start], "big")
        if (end := start + size) > len(block):
            return
        yield Dataset((block[at + 1], block[at + 2]), block[start:end], block[at:end])
        at = end
