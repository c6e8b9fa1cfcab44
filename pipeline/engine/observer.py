"""How a run tells the outside what it is doing."""

from pipeline.results.step import Step


class Observer:
    """Hears everything and does nothing. The command line shows it instead."""

    def note(self, text: str) -> None:
        """Something the user should know."""

    def wait(self, title: str) -> None:
        """Work of unknown length has begun, and lasts until the next `begin`."""

    def begin(self, title: str, steps: int) -> None:
        """Work on this many more steps has begun."""

    def step(self, step: Step, fresh: bool) -> None:
        """A step is settled: computed now if ``fresh``, else found done."""

    def advance(self) -> None:
        """One more of the steps that were begun has been measured."""
