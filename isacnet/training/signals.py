"""Ending a run in good order on Ctrl-C or SIGTERM."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = signal.SIGINT, signal.SIGTERM


class StopRequest:
    """Only notes the signal, so that the step under way can end and be saved."""

    number = 0

    def _note(self, number: int, _: FrameType | None) -> None:
        self.number = self.number or number

    def listen(self) -> None:
        """Lightning installs handlers of its own when training starts, so this is needed again then."""
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                signal.signal(number, self._note)

    @contextmanager
    def listening(self) -> Iterator[None]:
        before = {number: signal.getsignal(number) for number in _SIGNALS}
        self.listen()
        try:
            yield
        finally:
            if threading.current_thread() is threading.main_thread():
                for number, handler in before.items():
                    signal.signal(number, handler)
