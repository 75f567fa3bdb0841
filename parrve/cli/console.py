"""Progress and warnings on stderr: plain lines, and on a terminal one live line below them."""

import logging
import os
import sys
import time
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

_PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}
_REFRESH_SECONDS = 0.1
_CLEAR = "\r\x1b[K"


class Console(logging.Handler):
    """Of a `silent` rank, only errors that rank 0 cannot know of are heard."""

    def __init__(self, silent: bool) -> None:
        super().__init__(logging.ERROR if silent else logging.INFO)
        self._silent, self._stream, self._cleanup = silent, sys.stderr, ExitStack()
        self._live = not silent and _on_terminal()
        self._start, self._shown, self._showing = time.monotonic(), 0.0, False

    def __enter__(self) -> "Console":
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        logger = logging.getLogger("parrve")
        logger.setLevel(logging.INFO)
        logger.addHandler(self)
        self._cleanup.callback(logger.removeHandler, self)
        if self._silent:
            nowhere = self._cleanup.enter_context(open(os.devnull, "w", encoding="utf-8"))
            self._cleanup.enter_context(redirect_stdout(nowhere))
            self._cleanup.enter_context(redirect_stderr(nowhere))
        return self

    def __exit__(self, *_: object) -> None:
        self._write("")
        self._cleanup.close()

    def emit(self, record: logging.LogRecord) -> None:
        self._write(f"{_PREFIXES.get(record.levelno, '')}{record.getMessage()}\n")

    def status(self, text: str) -> None:
        if self._live and (now := time.monotonic()) > self._shown + _REFRESH_SECONDS:
            minutes, seconds = divmod(int(now - self._start), 60)
            self._write(f"[{minutes}:{seconds:02}] {text}"[:79])
            self._shown, self._showing = now, True

    def _write(self, text: str) -> None:
        with suppress(OSError):  # a full or closed log must not end a run
            self._stream.write(_CLEAR * self._showing + text)
            self._stream.flush()
        self._showing = False


def _on_terminal() -> bool:
    """mpirun passes stderr on through a pipe, so there its own stderr tells."""
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return str(Path(os.path.realpath(f"/proc/{os.getppid()}/fd/2"))).startswith(("/dev/pts/", "/dev/tty"))
    return sys.stderr.isatty()
