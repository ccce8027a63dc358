"""What this process has sent by its own exchanges, which PETSc's log does not see."""

from dataclasses import dataclass


@dataclass
class Tally:
    messages: int = 0
    bytes: int = 0


SENT = Tally()
