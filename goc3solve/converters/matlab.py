"""Works out the small part of MATLAB that case files use: tables, arithmetic and indexing. Nothing is executed."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.converters.matlab_tokens import END_OF_STATEMENT, Token, Tokens
from goc3solve.data.errors import InputError

Struct = dict[str, Any]  # of matrices, text, lists of text and structs
_MOST_ELEMENTS = 50_000_000
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_BLOCKS = "if", "for", "while", "switch", "try", "parfor", "spmd", "do", "unwind_protect"
_ENDS = "end", "endif", "endfor", "endwhile", "endswitch", "endfunction", "end_try_catch", "end_unwind_protect", "until"
_SIDE_EFFECTS = {"eval", "evalc", "evalin", "assignin", "feval", "run", "source"}
_FAULTS = ValueError, IndexError, TypeError, RecursionError


class Script:
    """`listers` are functions whose only job is to return named numbers; `definers` set all of those at once.

    A field that is not among the `needed` ones is None if it cannot be worked out.
    """

    def __init__(
        self, text: str, listers: dict[str, dict[str, int]], definers: tuple[str, ...], needed: set[str]
    ) -> None:
        self._needed, self._open_ifs = needed, list[int]()  # by their lines
        self.variables: Struct = {}
        self.outputs: list[str] = []
        self._tokens, self._listers, self._definers = Tokens(text), listers, definers
        self._lengths: list[int] = []  # what `end` means in the indices being read
        with np.errstate(all="ignore"):
            self._run()

    def _run(self) -> None:
        tokens = self._tokens
        while (first := tokens.peek()).kind != "eof" and first.text != "return":
            if first.text == "function" and self.outputs:  # what follows is a helper, which nothing here can call
                return
            try:
                self._statement()
            except _FAULTS as error:
                cause = str(error) if isinstance(error, InputError) else "its sizes or types do not fit"
                line = tokens.line if isinstance(error, InputError) else first.line
                raise InputError(f"line {line}: cannot be worked out, as {cause}: {tokens.quote(line)}") from None
        if self._open_ifs and first.kind == "eof":
            raise InputError(f"line {self._open_ifs[-1]}: this 'if' has no 'end'")

    def _statement(self) -> None:
        tokens, first = self._tokens, self._tokens.take()
        if first.text == "function":
            names = re.findall(r"\w+|=", " ".join(token.text for token in tokens.rest_of_statement()))
            self.outputs = names[: names.index("=")] if "=" in names else []
        elif first.text == "if":
            self._open_ifs.append(first.line)
            self._enter_true_branch()
            return
        elif first.text in ("else", "elseif", *_ENDS) and self._open_ifs:
            if first.text not in _ENDS:
                self._skip_branch(())
            self._open_ifs.pop()
        elif first.text in self._definers:
            self.variables |= {name: _matrix(k) for names in self._listers.values() for name, k in names.items()}
        elif first.text == "[":
            self._list_constants()
        elif first.kind == "name" and first.text not in _ENDS:
            self._assign(first.text)
        elif first.text not in (*END_OF_STATEMENT, *_ENDS):
            raise InputError(f"{first.text!r} begins no assignment")
        if first.text not in END_OF_STATEMENT and tokens.peek().text not in END_OF_STATEMENT:
            raise InputError(f"{tokens.take().text!r} is not understood there")

    def _enter_true_branch(self) -> None:
        while not self._holds():
            if (found := self._skip_branch(("else", "elseif"))) in _ENDS:
                self._open_ifs.pop()
            if found != "elseif":
                return

    def _holds(self) -> bool:
        value, following = self._numeric(self._expression()), self._tokens.peek()
        if following.text not in END_OF_STATEMENT and following.kind != "name":
            raise InputError(f"{self._tokens.take().text!r} is not understood there")
        if np.isnan(value).any():
            raise InputError("NaN is neither true nor false")
        return bool(value.size and value.all())

    def _skip_branch(self, until: tuple[str, ...]) -> str:
        """Up to the end of the block or one of those words, which it returns. After a point, a word is a field."""
        tokens, depth, before = self._tokens, 0, ""
        while (token := tokens.take()).kind != "eof":
            if not tokens.depth and before != ".":
                if not depth and token.text in (*_ENDS, *until):
                    return token.text
                depth += (token.text in _BLOCKS) - (token.text in _ENDS)
            before = token.text
        raise InputError(f"the 'if' of line {self._open_ifs[-1]} has no 'end'")

    def _list_constants(self) -> None:
        words = [token.text for token in self._tokens.rest_of_statement() if token.text not in (",", "(", ")")]
        if words[-3:-1] != ["]", "="] or words[-1] not in self._listers:
            raise InputError("it calls a function; save the case with savecase")
        self.variables |= {name: _matrix(k) for name, k in zip(words[:-3], self._listers[words[-1]].values())}

    def _assign(self, name: str) -> None:
        tokens, holder, path = self._tokens, self.variables, [name]
        while tokens.accept("."):
            holder, name = holder.setdefault(name, {}), tokens.take().text
            path.append(name)
            if not isinstance(holder, dict):
                raise InputError(f"'{name}' is a field of something that has none")
        try:
            self._store(holder, name)
        except _FAULTS:
            if len(path) == 1 or self._needed & {*path} or not name.isidentifier():
                raise
            tokens.rest_of_statement()
            if tokens.depth or tokens.names & _SIDE_EFFECTS:
                raise
            holder[name], self._lengths = None, []

    def _store(self, holder: Struct, name: str) -> None:
        tokens = self._tokens
        if tokens.peek().text == "(" and name in holder:
            table = self._numeric(holder[name]).copy()
            index = self._indices(table)
            tokens.expect("=")
            value = self._numeric(self._expression())
            if not value.size:
                raise InputError("it deletes from a table; save the case with savecase")
            table[index] = value if value.size == 1 else value.reshape(table[index].shape)
            holder[name] = table
        elif tokens.accept("="):
            holder[name] = self._expression()
        else:
            raise InputError(f"'{name}' needs MATLAB to run it; save the case with savecase")

    def _expression(self, in_brackets: bool = False) -> Any:
        parts = [self._sum(in_brackets)]
        while self._tokens.accept(":"):
            parts.append(self._sum(in_brackets))
        if len(parts) == 1:
            return parts[0]
        first, *step, last = (self._numeric(part).item() for part in parts)
        by = step[0] if step else 1.0
        return first + by * np.arange(_count(np.floor(np.divide(last - first, by) + 1e-9) + 1))[None]

    def _sum(self, in_brackets: bool) -> Any:
        value = self._product(in_brackets)
        while (sign := self._tokens.peek()).text in ("+", "-") and not (in_brackets and sign.is_prefix):
            value = self._combined(self._tokens.take().text, value, self._product(in_brackets))
        return value

    def _product(self, in_brackets: bool) -> Any:
        value = self._signed(self._power, in_brackets)
        while self._tokens.peek().text in ("*", "/", ".*", "./"):
            value = self._combined(self._tokens.take().text, value, self._signed(self._power, in_brackets))
        return value

    def _signed(self, operand: Callable[[bool], Any], in_brackets: bool) -> Any:
        if self._tokens.peek().text not in ("+", "-"):
            return operand(in_brackets)
        return (-1.0 if self._tokens.take().text == "-" else 1.0) * self._numeric(self._signed(operand, in_brackets))

    def _power(self, in_brackets: bool) -> Any:
        value = self._operand(in_brackets)
        while (operator := self._tokens.peek()).text in ("^", ".^") or operator.kind == "transpose":
            self._tokens.take()
            if operator.kind == "transpose":
                value = value if isinstance(value, list) else self._numeric(value).T
            else:
                value = self._combined(operator.text, value, self._signed(self._operand, in_brackets))
        return value

    def _combined(self, operator: str, left: Any, right: Any) -> Floats:
        left, right = self._numeric(left), self._numeric(right)
        by_matrix = {"*": min(left.size, right.size), "/": right.size, "^": max(left.size, right.size)}
        if by_matrix.get(operator, 1) != 1:
            raise InputError("it is algebra on whole matrices")
        _count(float(np.prod(np.broadcast_shapes(left.shape, right.shape))))
        return _OPERATORS[operator[-1]](left, right)

    def _operand(self, in_brackets: bool) -> Any:
        tokens, token = self._tokens, self._tokens.take()
        if token.kind in ("number", "text"):
            return token.value if token.kind == "text" else _matrix(token.value)
        if token.text == "(":
            value = self._expression()
            tokens.expect(")")
            return value
        if token.text in ("[", "{"):
            return self._table() if token.text == "[" else self._cells()
        if token.text == "end" and self._lengths:
            return _matrix(self._lengths[-1])
        if token.kind != "name":
            raise InputError("a value is missing" if token.text in END_OF_STATEMENT else f"{token.text!r} is no value")
        return self._named(token.text, in_brackets)

    def _named(self, name: str, in_brackets: bool) -> Any:
        tokens = self._tokens
        if name not in self.variables:
            return self._built_in(name)
        value = self.variables[name]
        while tokens.accept("."):
            if not (isinstance(value, dict) and (field := tokens.take().text) in value):
                raise InputError(f"'{name}' has no such field yet")
            value = value[field]
        if tokens.peek().text == "(" and not (in_brackets and tokens.peek().spaced):
            return np.atleast_2d(self._numeric(value)[self._indices(value)])
        return dict(value) if isinstance(value, dict) else value

    def _built_in(self, name: str) -> Floats:
        if name in _CONSTANTS:
            return _matrix(_CONSTANTS[name])
        if name not in (*_FUNCTIONS, "zeros", "ones", "size") or not self._tokens.accept("("):
            raise InputError(f"'{name}' is not defined here, or needs MATLAB to run it; save the case with savecase")
        first, *others = self._arguments(lambda _: self._numeric(self._expression()))
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](first)
        if name == "size":
            return _matrix(first.shape[int(others[0].item()) - 1] if others else first.shape)
        shape = np.resize(np.hstack([first, *others]), 2).astype(int)
        return np.full(_count(shape.prod()), float(name == "ones")).reshape(shape)

    def _arguments(self, read: Callable[[int], Any]) -> list[Any]:
        found = [read(0)]
        while self._tokens.accept(","):
            found.append(read(len(found)))
        self._tokens.expect(")")
        return found

    def _indices(self, table: Floats) -> tuple[Ints, ...]:
        def read(axis: int) -> Ints:
            self._lengths.append(length := table.shape[axis])
            given = 1.0 + np.arange(length) if self._tokens.accept(":") else self._numeric(self._expression()).ravel()
            self._lengths.pop()
            if not ((given >= 1) & (given <= length) & (given == given.round())).all():
                raise InputError("an index lies outside its table")
            if len(given) > 1 and (given == 1).all():
                raise InputError("an index may be a logical mask")
            return given.astype(int) - 1

        self._tokens.expect("(")
        if len(indices := self._arguments(read)) != 2:
            raise InputError("only a row and a column can index a table")
        return np.ix_(*indices)

    def _table(self) -> Floats:
        tokens, rows, row = self._tokens, list[Floats](), list[Floats]()
        while not tokens.accept("]"):
            if not row and (plain := tokens.plain_row()) is not None:
                rows.append(np.array([plain]))
            elif tokens.peek().kind == "eof":
                raise InputError("the file ends within a table")
            elif tokens.peek().text not in END_OF_STATEMENT:
                row.append(self._numeric(self._expression(in_brackets=True)))
            elif tokens.take().text != "," and row:
                rows.append(_joined(row))
                row = []
        return _stacked([*rows, _joined(row)])

    def _cells(self) -> list[str]:
        """Only their text is kept: cells hold names and labels."""
        found, depth = list[Token](), 1
        while depth:
            found.append(token := self._tokens.take())
            if token.kind == "eof":
                raise InputError("the file ends within a list")
            depth += (token.text == "{") - (token.text == "}")
        return [token.value for token in found if token.kind == "text"]

    @staticmethod
    def _numeric(value: Any) -> Floats:
        if not isinstance(value, np.ndarray):
            raise InputError("it takes text or a structure for a number, or a field that needs MATLAB")
        return value


def _matrix(value: Any) -> Floats:
    return np.atleast_2d(np.array(value, float))


def _joined(parts: list[Floats]) -> Floats:
    return np.hstack([part for part in parts if part.size] or [np.zeros((0, 0))])


def _stacked(rows: list[Floats]) -> Floats:
    """Short rows get NaN, which a reader refuses where it needs a value. Tables of costs often have them."""
    filled = [row for row in rows if row.size]
    width, at = max((row.shape[1] for row in filled), default=0), np.cumsum([0, *map(len, filled)])
    table = np.full(_count(width * at[-1]), np.nan).reshape(at[-1], width)
    for first, row in zip(at, filled):
        table[first : first + len(row), : row.shape[1]] = row
    return table


def _count(elements: float) -> int:
    if not elements <= _MOST_ELEMENTS:
        raise InputError(f"it makes a table of over {_MOST_ELEMENTS:,} numbers")
    return max(int(elements), 0)
