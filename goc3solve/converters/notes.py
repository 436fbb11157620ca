"""What a conversion assumed, approximated or dropped."""

_NAMED = 5  # components per note


class Notes:
    def __init__(self) -> None:
        self._names: dict[str, list[str]] = {}

    def assumed(self, text: str, *names: object) -> None:
        self._add(f"assumed: {text}", names)

    def approximated(self, text: str, *names: object) -> None:
        self._add(f"approximated: {text}", names)

    def dropped(self, text: str, *names: object) -> None:
        self._add(f"dropped: {text}", names)

    def lines(self) -> tuple[str, ...]:
        """One for each kind, however many components it touches."""
        return tuple(f"{text} ({listed(names)})" if names else text for text, names in sorted(self._names.items()))

    def _add(self, text: str, names: tuple[object, ...]) -> None:
        self._names.setdefault(text, []).extend(map(str, names))


def listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
