"""Ctrl-C: status 130 and no traceback, whenever it comes. It imports little, so as to be early."""

import _thread
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_STATUS = 130
_AGAIN_S = 0.02


def _handle(handler: Any) -> Any:
    """Set the handler and give the one before, or None in a thread that may not."""
    try:
        return signal.signal(signal.SIGINT, handler)
    except ValueError:
        return None


def _interrupt_soon() -> None:
    def later() -> None:
        time.sleep(_AGAIN_S)
        os.kill(os.getpid(), signal.SIGINT)

    _thread.start_new_thread(later, ())


@contextmanager
def quiet_interrupt(*, last: bool) -> Iterator[None]:
    """The first Ctrl-C unwinds the block and exits; a second exits at once, as a kill would.

    If the block is the ``last`` that the process runs, Ctrl-C is ignored after it.
    """
    pressed = raised = False

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal pressed, raised
        if raised:
            os._exit(_STATUS)
        pressed = True
        while frame and "importlib._bootstrap" not in frame.f_code.co_filename:
            frame = frame.f_back
        if frame:  # extension modules print what interrupts their import
            return _interrupt_soon()
        raised = True
        raise KeyboardInterrupt

    def unraisable(event: "sys.UnraisableHookArgs") -> None:
        nonlocal raised
        if event.exc_type is KeyboardInterrupt:  # in a finaliser, whence it cannot be raised
            raised = False
            _interrupt_soon()
        elif not pressed:
            hook(event)

    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # a shell's background job
        yield
        return
    hook, sys.unraisablehook, before = sys.unraisablehook, unraisable, _handle(interrupt)
    try:
        yield
    finally:
        _handle(signal.SIG_IGN if last else before)
        sys.unraisablehook = unraisable if last else hook
        if pressed:  # whatever a library has turned the interrupt into
            raise SystemExit(_STATUS) from None


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Ctrl-C waits until the block ends, and never reaches a thread or process that it starts."""
    pressed: list[int] = []
    before = _handle(lambda number, frame: pressed.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        _handle(before)
        if pressed:
            signal.raise_signal(signal.SIGINT)
