"""Requests that reach a run from outside, as signals."""

import signal
from dataclasses import dataclass


@dataclass
class Requests:
    """Raised on any rank at any time, and heeded by all ranks between Newton steps."""

    save: bool = False
    stop: bool = False

    def listen(self) -> None:
        """SIGUSR1 asks for a checkpoint, and SIGTERM for a checkpoint and an end."""
        signal.signal(signal.SIGUSR1, lambda *_: setattr(self, "save", True))
        signal.signal(signal.SIGTERM, lambda *_: setattr(self, "stop", True))
