"""The errors that parrve raises on purpose. Each message names the cause and the cure."""


class ParrveError(Exception):
    """Something went wrong that the user can act on."""

    exit_status = 1


class InputError(ParrveError, ValueError):
    """A file or an argument cannot be used."""

    exit_status = 2


class UnreadableError(InputError):
    """The system failed to deliver a file's bytes. The file may be sound, so it is never replaced."""


class SolveError(ParrveError):
    """A solution failed one of its checks, so there is no number to give."""


class Stopped(ParrveError):
    """A signal or the wall time ended a run early. The same call resumes it."""

    exit_status = 75
