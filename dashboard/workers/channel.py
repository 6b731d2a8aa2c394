"""Message transport over the pipes between the server and a worker. A pickle delimits each message's bytes."""

import pickle
from typing import IO


def send_message(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def receive_message(pipe: IO[bytes]) -> bytes | None:
    """Return the next message, or None if `pipe` was closed before its end."""
    try:
        return pickle.load(pipe)
    except EOFError, pickle.UnpicklingError:
        return None
