"""Message boundaries on a pipe."""

import io

import pytest

from dashboard.workers import channel


def encode_messages(*messages):
    pipe = io.BytesIO()
    for message in messages:
        channel.send_message(pipe, message)
    return pipe.getvalue()


def test_messages_arrive_separately_and_in_order():
    messages = [b"first", bytes(range(256)) * 4000, b"last"]
    pipe = io.BufferedReader(io.BytesIO(encode_messages(*messages)))
    assert [channel.receive_message(pipe) for _ in range(4)] == [*messages, None]


@pytest.mark.parametrize("size", [20, 10**6])
def test_truncated_message_reads_as_closed_pipe(size):
    data = encode_messages(b"x" * size)
    for length in [*range(20), len(data) // 2, len(data) - 1]:
        assert channel.receive_message(io.BufferedReader(io.BytesIO(data[:length]))) is None
