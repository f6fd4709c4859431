"""What a run has to tell whoever is watching."""

from collections.abc import Mapping


class Reporter:
    """This one says nothing. Tasks that run at once each call it from a thread of their own."""

    def begin(self, task: str, work: str = "sampling") -> None:
        """A task starts."""

    def stage(self, work: str) -> None:
        """The task turns to work that is no step. That lasts until the next step, or the end."""

    def progress(self, row: Mapping[str, float], *, new_step: bool) -> None:
        """The last row of the trace, with `step`, and with `simulations` and `seconds` as they are now."""

    def end(self) -> None:
        """The task has stopped, for whatever reason."""

    def note(self, message: str) -> None:
        pass

    def warning(self, message: str) -> None:
        pass

    def error(self, message: str) -> None:
        pass
