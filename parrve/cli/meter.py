"""One stage of work as a line of text: a bar for a terminal, or plain words for a log."""

from dataclasses import dataclass

_TELLING_SHARE = 0.03  # before this much is done, the pace says little


@dataclass
class Meter:
    """Times are on one clock, in seconds. `due` is when the work is expected to end."""

    title: str
    start: float
    share: float | None = None
    due: float | None = None

    def advance(self, now: float, share: float, seconds_left: float | None) -> None:
        if seconds_left is not None:
            self.share, self.due = share, now + seconds_left
        elif share > (self.share or 0):  # an attempt that starts again loses nothing
            self.share = share
            self.due = self.start + (now - self.start) / share if share > _TELLING_SHARE else None

    def bar(self, now: float, width: int, plain_letters: bool) -> str:
        if self.share is None:
            return f"{self.title} ({_clock(now - self.start)})"[:width]
        from tqdm import tqdm

        form = f"{{desc}} {{percentage:3.0f}} % |{{bar}}| {self._times(now):24}"
        return tqdm.format_meter(self._shown, 1, 0, width, self.title, plain_letters, bar_format=form)

    def words(self, now: float) -> str:
        done = "" if self.share is None else f"{100 * self._shown:.0f} % after "
        return f"{self.title}: {done}{self._times(now)}"

    @property
    def _shown(self) -> float:
        return min(max(self.share or 0, 0), 0.99)

    def _times(self, now: float) -> str:
        left = f", about {_clock(self.due - now + 0.5)} left" if self.due and self.due > now + 0.5 else ""
        return f"{_clock(now - self.start)}{left}"


def _clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes}:{rest:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
