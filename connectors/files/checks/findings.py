"""What the reader's checks of its own result have found."""

from kilocast.stream.errors import InputError


class Findings(list[str]):
    """The doubts to tell the user of. With checks off, a failure is one more of them."""

    def __init__(self, checks: bool) -> None:
        self.checks = checks

    def doubt(self, text: str) -> None:
        if text not in self:
            self.append(text)

    def fail(self, cause: str, remedy: str, stops: bool = True) -> None:
        if self.checks and stops:
            raise InputError(f"{cause}. {remedy}, or give --no-checks to read it all the same")
        self.doubt(cause)
