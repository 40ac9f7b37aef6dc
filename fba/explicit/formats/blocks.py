"""A text file in blocks of lines, whose words come as arrays.

A reader takes the lines that are plainly right from those arrays, and goes through the others one
by one. So only that second way has anything to say about a line.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fba.arrays import Bools, Ints
from fba.runtime import check_deadline
from fba.text import MAX_BYTES, opened_text

CHARACTERS = 1 << 17  # of the first blocks
MOST_CHARACTERS = 1 << 21  # of those of a large file: each block costs a reading of its texts
FEWEST_SPLIT = 1 << 16  # characters; fewer are read one by one before a kernel could be loaded
REMEMBERED = 1 << 16  # values, as the same come again and again in a large model
MOST_WORDS = 5  # of a plain line


class Words(NamedTuple):
    counts: Ints  # (lines,); 0 for a line with odd spacing, or with letters beyond ASCII
    numbers: Ints  # (lines, MOST_WORDS): each word's value, or -1 if it is not read as a number
    places: Ints  # (lines, MOST_WORDS): each other word's place in `texts`
    begin_with_numbers: Bools  # (lines,): all the words that may be numbers are
    texts: list[str]  # the first is "", for a word that is not there

    def read(self, column: int, reader: Callable[[str], Any], lines: Bools | bool = True) -> Any:
        """(lines, ...): what the reader makes of one word of these lines, and of "" for the others.
        It sees each text once."""
        places, used = np.where(lines, self.places[:, column], 0), np.zeros(len(self.texts), bool)
        used[places] = used[0] = True
        found = np.array([reader(self.texts[place]) for place in np.flatnonzero(used).tolist()])
        return found.take((used.cumsum() - 1)[places], axis=0)


@dataclass(frozen=True)
class Block:
    first: int  # the number of its first line
    text: str  # each line ends in a newline

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self._letters == ord("\n")))

    @cached_property
    def _letters(self) -> Any:
        return np.frombuffer(self.text.encode(), np.uint8)

    def lines(self, picked: Bools) -> Iterator[tuple[int, str]]:
        """With their numbers."""
        lines = self.text.split("\n") if picked.any() else []
        return ((self.first + at, lines[at]) for at in np.flatnonzero(picked).tolist())

    def words(self, numbered: int, *, indented: bool = False) -> Words:
        """The first `numbered` words of a line are read as numbers, where they are digits. With
        `indented`, a line may begin with tabs, and a word may have spaces within brackets."""
        counts = np.zeros(self.count, np.int64)
        numbers = np.full((self.count, MOST_WORDS), -1)
        places = np.zeros((self.count, MOST_WORDS), np.int64)
        if len(self.text) < FEWEST_SPLIT:
            return Words(counts, numbers, places, counts > 0, [""])
        from fba.explicit.formats.splitting import split_lines

        letters = self._letters
        table = np.zeros(2 << (MOST_WORDS * self.count).bit_length(), np.int32)
        ends, kept = np.zeros(MOST_WORDS * self.count + 1, np.int64), np.empty_like(letters)
        used = split_lines(letters, numbered, indented, counts, numbers, places, table, ends, kept)
        texts = ["", *str(kept[:used].data, "ascii").split("\n")]
        return Words(
            counts, numbers, places, reduce(np.bitwise_or, numbers.T[:numbered]) >= 0, texts
        )


def remembering(reader: Callable[[str], Any], failed: Any = math.nan) -> Callable[[str], Any]:
    """A reader of words for `Words.read`, which gives `failed` in place of a ValueError."""

    @lru_cache(REMEMBERED)
    def lenient(text: str) -> Any:
        try:
            return reader(text)
        except ValueError:
            return failed

    return lenient


def blocks(path: Path, after: int = 0, last: int | None = None) -> Iterator[Block]:
    """Of the lines whose numbers are above `after`, up to `last`."""
    with opened_text(path) as file:
        first, done, size = 1, 0, CHARACTERS
        while (last is None or first <= last) and (text := file.read(size)):
            check_deadline()
            text += file.readline(MAX_BYTES)  # a longer line comes in pieces
            block = Block(first, text if text.endswith("\n") else text + "\n")
            first += block.count
            done += len(text)
            size = min(max(done // 16, CHARACTERS), MOST_CHARACTERS)
            if last is not None and first > last + 1:
                block = Block(block.first, block.text.rsplit("\n", first - last)[0] + "\n")
            if block.first > after:
                yield block
            elif block.first + block.count > after + 1:
                yield Block(after + 1, block.text.split("\n", after + 1 - block.first)[-1])
