import random
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelftwin.hardware.kortex import frames, schema
from shelftwin.hardware.kortex.cyclic import CyclicCodec, Drive
from shelftwin.hardware.kortex.frames import ArmError, Frame, Malformed

# Captured from Kinova's client: SetControlMode CURRENT, device 1, session 5, message 14.
CAPTURED = bytes.fromhex("0a14 0d00000111 150e000500 1d07000a10 2502000000 1202 0804")
MEANT = Frame(frames.REQUEST, schema.Call.SET_CONTROL_MODE, 14, 5, frames.number(4), device=1)
FEEDBACK = schema.Feedback(actuators=[{"position": 10, "velocity": 1, "torque": 2}] * 7)
REPLY = Frame(frames.RESPONSE, schema.Call.REFRESH, 9, 2, FEEDBACK.SerializeToString())


def mutants(data, count):
    draw = random.Random(0)
    for _ in range(count):
        mutant = bytearray(data)
        for _ in range(draw.randint(1, 4)):
            at = draw.randrange(len(mutant))
            mutant[at : at + draw.randint(0, 3)] = draw.randbytes(draw.randint(0, 3))
        yield bytes(mutant)


def test_a_frame_from_kinovas_client_is_read_and_written_byte_for_byte():
    assert frames.decode(CAPTURED) == MEANT
    assert frames.encode(MEANT) == CAPTURED
    assert frames.encode_for_stream(MEANT) == b"\x07xEtRoK\x07\x00\x00\x00\x1a" + CAPTURED


def test_fields_that_we_do_not_know_are_skipped():
    assert frames.decode(CAPTURED + bytes.fromhex("7801")) == MEANT


@given(
    st.builds(
        Frame,
        kind=st.sampled_from([1, 3, 5]),
        call=st.integers(0, 2**28 - 1),
        message_id=st.integers(0, 65535),
        session_id=st.integers(0, 65535),
        payload=st.binary(),
        device=st.integers(0, 255),
        error=st.integers(0, 15),
        sub_code=st.integers(0, 4095),
    )
)
def test_no_header_field_spills_into_another(frame):
    assert frames.decode(frames.encode(frame)) == frame


def test_a_frame_cut_at_any_byte_is_malformed():
    data = frames.encode(REPLY)
    for length in range(len(data)):
        with pytest.raises(Malformed):
            frames.decode(data[:length])


@pytest.mark.parametrize("piece", [1, 5, 12, 13, 1000])
def test_a_stream_gives_the_same_frames_however_it_is_cut(piece):
    data, stream = (
        frames.encode_for_stream(MEANT) + frames.encode_for_stream(REPLY),
        frames.Deframer(),
    )
    pieces = [data[k : k + piece] for k in range(0, len(data), piece)]
    assert [frame for each in pieces for frame in stream.feed(each)] == [MEANT, REPLY]


@pytest.mark.parametrize("data", [b"HTTP/1.1 400 Bad Request", b"\x07xEtRoK\x07\xff\xff\xff\xff"])
def test_a_stream_that_is_not_kortex_is_malformed_at_once(data):
    with pytest.raises(Malformed):
        frames.Deframer().feed(data)


def test_fuzzed_replies_give_an_arm_error_or_finite_readings():
    cycle, draw = CyclicCodec(Drive.TORQUE, np.zeros((2, 7))), random.Random(1)
    noise = [draw.randbytes(draw.randrange(60)) for _ in range(5000)]
    taken = 0
    for data in [*mutants(frames.encode(REPLY), 30_000), *noise]:
        with suppress(ArmError):
            cycle.take(0, frames.decode(data).payload)
            cycle.convert()
            assert np.isfinite([cycle.position, cycle.velocity, cycle.sensed]).all()
            taken += 1
    assert 100 < taken < 20_000  # both ways out were used


def test_a_fuzzed_stream_gives_frames_or_is_malformed():
    outcomes = set()
    for data in mutants(frames.encode_for_stream(MEANT) * 2, 10_000):
        try:
            outcomes.add(len(frames.Deframer().feed(data)))
        except Malformed:
            outcomes.add("malformed")
    assert outcomes == {0, 1, 2, "malformed"}
