"""How much of a result is in view as its page opens. What does not fit is folded away."""

from html.parser import HTMLParser

# About what is read in two minutes.
MOST_WORDS = 400
# The menu, the buttons and the titles of the folds, which are there whatever was found.
_FRAME_WORDS = 75


class Room:
    """The words that a page has left. Parts ask for room in the order in which they matter."""

    def __init__(self, on_paper: bool) -> None:
        self._on_paper = on_paper
        self._left = MOST_WORDS - _FRAME_WORDS

    def spend(self, markup: str) -> str:
        """For a part that is shown however long it is."""
        self._left -= visible_words(markup)
        return markup

    def take(self, markup: str) -> bool:
        """Whether the part fits; if so, its words are spent. On paper everything does."""
        words = visible_words(markup)
        if words > self._left and not self._on_paper:
            return False
        self._left -= words
        return True


def visible_words(markup: str) -> int:
    """Numbers and the labels of charts count; tips and what closed folds hold do not."""
    counter = _Counter()
    counter.feed(markup)
    counter.close()
    return counter.words


class _Counter(HTMLParser):
    # `figure` because a chart may be drawn twice, for a wide page and for a narrow one.
    _MAY_HIDE = ("details", "summary", "title", "figure")

    def __init__(self) -> None:
        super().__init__()
        self.words = 0
        self._shown = [True]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag not in self._MAY_HIDE:
            return
        given = dict(attrs)
        closed = tag == "details" and "open" not in given
        hides = closed or tag == "title" or "on-narrow" in (given.get("class") or "")
        self._shown.append(self._shown[-2 if tag == "summary" else -1] and not hides)

    def handle_endtag(self, tag: str) -> None:
        if tag in self._MAY_HIDE:
            self._shown.pop()

    def handle_data(self, data: str) -> None:
        if self._shown[-1]:
            self.words += sum(any(map(str.isalnum, word)) for word in data.split())
