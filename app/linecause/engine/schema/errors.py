"""The one way in which the engine refuses work."""


class InputError(ValueError):
    """Data or settings that cannot be analysed.

    `code` is stable and meant for programs; the message names the cause and the place.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message
