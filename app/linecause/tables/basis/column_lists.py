"""Lists of columns in a layout, where `*` stands for any text."""

from collections.abc import Container, Iterable

from linecause.tables.basis import vocabulary as vocab


class ColumnList:
    def __init__(self, entries: Iterable[str] | None, literal: Container[str] = ()) -> None:
        """`literal`: real names, in which a star is only a star, as in the colour `L*`."""
        entries = list(entries or ())
        self._names = {vocab.fold(entry) for entry in entries if entry not in literal}
        self._exact = {entry for entry in entries if entry in literal}
        self._starred = [name.split("*") for name in self._names if "*" in name]

    def has(self, *names: str) -> bool:
        """Whether it covers a column that goes by any of these names."""
        if not self._exact.isdisjoint(names):
            return True
        folded = map(vocab.fold, names) if self._names else ()
        return any(
            name in self._names or any(_fits(name, parts) for parts in self._starred)
            for name in folded
        )


def _fits(name: str, parts: list[str]) -> bool:
    """Without a regular expression, which many stars would keep busy for ever."""
    first, *middle, last = parts
    if not name.startswith(first):
        return False
    place = len(first)
    for part in middle:
        if (place := name.find(part, place)) < 0:
            return False
        place += len(part)
    return name[place:].endswith(last)
