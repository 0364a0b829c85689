"""Lets one thread end what another waits for."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Cancellation:
    def __init__(self) -> None:
        self.event = threading.Event()
        self._lock = threading.Lock()
        self._aborts: set[Callable[[], object]] = set()

    def cancel(self) -> None:
        with self._lock:
            self.event.set()
            aborts = list(self._aborts)
        for abort in aborts:
            abort()

    @contextmanager
    def calling(self, abort: Callable[[], object]) -> Iterator[None]:
        """Calls `abort` upon a cancellation before or during the block."""
        with self._lock:
            self._aborts.add(abort)
        try:
            if self.event.is_set():
                abort()
            yield
        finally:
            with self._lock:
                self._aborts.remove(abort)


# That of the asyncio task for which this thread works.
of_task: ContextVar[Cancellation | None] = ContextVar("of_task", default=None)
