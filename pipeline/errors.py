"""Errors that are reported as a sentence, never as a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file or setting, the cause and the mend. Exit status 2."""


class RunError(RuntimeError):
    """The work could not go on, as on a full disk. Nothing finished is lost. Exit status 1."""
