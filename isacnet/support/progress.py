"""Progress of long work: a bar on a terminal, and a line now and then in a log. Short work stays silent."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from datetime import timedelta
from typing import Any

from isacnet.support.text import printable

_FIRST_WORD_S, _LOG_EVERY_S, _BAR_EVERY_S = 2.5, 15, 0.5

_silent = ContextVar("silent", default=False)


@contextmanager
def silence() -> Iterator[None]:
    """For work that is a step of something which reports its own progress."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


class _Stage:
    def __init__(self, label: str, total: int | None, done: int) -> None:
        self.label, self.total, self.done = label, total, done
        self._first_done, self._began = done, time.monotonic()
        self._last_step = self._began

    def advance(self, steps: int = 1) -> None:
        self.done, self._last_step = self.done + steps, time.monotonic()

    def line(self) -> str:
        if self.total is None:
            return f"{self.label}: {timedelta(seconds=round(time.monotonic() - self._began))} so far"
        line = f"{self.label}: {self.done}/{self.total}"
        if self._first_done < self.done < self.total:
            pace = (self._last_step - self._began) / (self.done - self._first_done)
            line += f", about {timedelta(seconds=round(pace * (self.total - self.done)))} left"
        return line


class _Reporter(threading.Thread):
    """A thread of its own, so that even one long step is not silent."""

    def __init__(self, stage: _Stage) -> None:
        super().__init__(daemon=True)
        self.stage, self.ended = stage, threading.Event()

    def _show_bar(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
            task = bar.add_task("")
            while True:
                stage = self.stage
                bar.update(task, total=stage.total or 1, completed=stage.done, description=stage.line(), refresh=True)
                if self.ended.wait(_BAR_EVERY_S):
                    return

    def run(self) -> None:
        if self.ended.wait(_FIRST_WORD_S):
            return
        if sys.stderr.isatty():
            self._show_bar()
            return
        while not self.ended.is_set():
            print(self.stage.line(), file=sys.stderr, flush=True)
            self.ended.wait(_LOG_EVERY_S)
        if self.stage.done == self.stage.total:
            print(self.stage.line(), file=sys.stderr, flush=True)


_reporter: ContextVar[_Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def progress(label: str, total: int | None = None, done: int = 0) -> Iterator[Callable[..., None]]:
    """Yield a function to call after each step. Without a `total`, only the time so far is shown.

    Inside counted steps, further progress is silent. Inside uncounted work, it takes over the line while it lasts.
    """
    if _silent.get():
        yield lambda steps=1: None
        return
    stage, outer = _Stage(label, total, done), _reporter.get()
    reporter = outer or _Reporter(stage)
    token, before, reporter.stage = _reporter.set(reporter), reporter.stage, stage
    if not outer:
        reporter.start()
    try:
        with nullcontext() if total is None else silence():
            yield stage.advance
    finally:
        _reporter.reset(token)
        reporter.stage = before
        if not outer:
            reporter.ended.set()
            reporter.join()


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def tell(lines: Iterable[str]) -> None:
    """What a command shows before its long work begins. In Python it goes to the logger `isacnet`."""
    for line in lines:
        logging.getLogger("isacnet").info("%s", printable(line))
