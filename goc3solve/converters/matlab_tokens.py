"""The words of a MATLAB file, without its comments, and with their lines."""

import re
from typing import Any, NamedTuple

from goc3solve.data.errors import InputError

END_OF_STATEMENT = ";", ",", "\n", ""
_NUMBER = r"(?:\d+(?:\.(?![.*/^'])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_SKIPPED = re.compile(r"(?:[^\S\n]+|\.\.\..*\n?|[%#].*)*")
_WORD = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>[A-Za-z]\w*)|(?P<mark>\.[*/^]|[=~<>]=|\n|.)")
_TEXT = re.compile(r"'(?:[^'\n]|'')*'|\"(?:[^\"\n]|\"\")*\"")
_PLAIN_ROW = re.compile(r"([-+.\deE \t]*\d[-+.\deE \t]*);?[ \t]*(?:%.*)?\n")
_OPENERS, _CLOSERS = tuple("([{"), tuple(")]}")
_QUOTED = 70  # characters of a line, in a message


class Token(NamedTuple):
    kind: str  # number, name, text, transpose, mark or eof
    text: str
    line: int
    spaced: bool  # whether a blank comes before it
    is_prefix: bool  # and none after it: within brackets, such a sign begins a new value
    value: Any = None


class Tokens:
    def __init__(self, text: str) -> None:
        self._text, self._at, self._lines_passed = _without_block_comments(text), 0, 1
        self._next: Token | None = None
        self._after_value, self.line = False, 1  # that of the last token taken
        self.depth = 0  # the brackets that are open
        self.names: set[str] = set()  # all that have been read

    def peek(self) -> Token:
        self._next = self._next or self._scan()
        return self._next

    def take(self) -> Token:
        token, self._next = self.peek(), None
        self.line, self.depth = token.line, self.depth + (token.text in _OPENERS) - (token.text in _CLOSERS)
        return token

    def accept(self, text: str) -> bool:
        return self.peek().text == text and bool(self.take())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise InputError(f"{text!r} is missing")

    def rest_of_statement(self) -> list[Token]:
        found = list[Token]()
        while self.peek().kind != "eof" and (self.depth > 0 or self.peek().text not in END_OF_STATEMENT):
            found.append(self.take())
        return found

    def plain_row(self) -> list[float] | None:
        """A line of numbers alone, taken at once: large tables would otherwise take minutes."""
        token = self.peek()
        if token.text != "\n" or not (found := _PLAIN_ROW.match(self._text, self._at)):
            return None
        try:
            values = [float(word) for word in found[1].split()]
        except ValueError:
            return None
        self._at, self._next, self.line = found.end() - 1, None, self._lines_passed
        return values

    def quote(self, line: int) -> str:
        text = " ".join(self._text.split("\n")[line - 1].split())
        return text if len(text) <= _QUOTED else f"{text[:_QUOTED]}..."

    def _scan(self) -> Token:
        skipped = _SKIPPED.match(self._text, self._at)
        assert skipped is not None
        at, spaced = skipped.end(), bool(skipped[0])
        self._lines_passed += skipped[0].count("\n")
        line, transposes = self._lines_passed, self._after_value and not spaced and self._text[at : at + 1] == "'"
        quoted = None if transposes else _TEXT.match(self._text, at)
        if not (found := quoted or _WORD.match(self._text, at)):
            return Token("eof", "", line, spaced, False)
        text, kind = found[0], "text" if quoted else "transpose" if transposes else str(found.lastgroup)
        self._at, self._lines_passed = found.end(), line + (text == "\n")
        self._after_value = kind != "mark" or text in _CLOSERS
        if kind == "name":
            self.names.add(text)
        value = text[1:-1].replace(2 * text[0], text[0]) if quoted else None
        number = float(text.lower().replace("d", "e")) if kind == "number" else value
        return Token(kind, text, line, spaced, spaced and not self._text[self._at : self._at + 1].isspace(), number)


def _without_block_comments(text: str) -> str:
    """They may nest. Their lines stay, empty."""
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines if re.search(r"[%#]\{", text) else ()):
        depth += line.strip() in ("%{", "#{")
        lines[number] = "" if depth else line
        depth -= bool(depth) and line.strip() in ("%}", "#}")
    return "\n".join(lines)
