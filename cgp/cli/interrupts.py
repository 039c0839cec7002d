"""Ctrl-C, whenever it comes."""

import contextlib
import signal
import threading
from collections.abc import Iterator


class Interrupts:
    """Remembers an interrupt, since a library may swallow the exception or raise another in its place."""

    def __init__(self) -> None:
        self.seen = False
        self._deferring = False

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        """Take over SIGINT, unless it is ignored or has another handler."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, self._handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self._raise_if_seen()

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        """Hold an interrupt until the end of the block: a compiled module that is cut short can print a traceback."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        self._raise_if_seen()

    def _handle(self, number: int, frame: object) -> None:
        self.seen = True
        if not self._deferring:
            raise KeyboardInterrupt

    def _raise_if_seen(self) -> None:
        if self.seen:
            raise KeyboardInterrupt
