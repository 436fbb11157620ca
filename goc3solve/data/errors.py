"""What is raised for input that cannot be used."""


class InputError(ValueError):
    """A file or an option that cannot be used. Each of `problems` names a cause and its place."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)
