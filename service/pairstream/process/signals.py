"""Lets a long-running command finish its step, and clean up, when it is told to stop."""

import signal
import threading
from types import FrameType


def stop_on_signal() -> threading.Event:
    stop = threading.Event()

    def note(_number: int, _frame: FrameType | None) -> None:
        # From another thread, because the interrupted code may hold the event's lock.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, note)
    return stop
