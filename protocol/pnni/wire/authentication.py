"""Authenticates the frames of one connection, and the data frames that go with it.

Each end contributes a fresh challenge. From the shared key and the two challenges follow four
session keys, one for each direction of the stream and of the datagrams. So nothing recorded on
another connection, or sent the other way, ever verifies, and within one a counter catches replays.
Frames are not encrypted.
"""

import hmac
from collections.abc import Sequence

from pnni.model.errors import ProtocolError
from pnni.wire.frame import Signed, encode_frame, encode_header, own_frames

CHALLENGE_BYTES = 16
COUNTER_BYTES = 8
STREAM_TRAILER_BYTES = COUNTER_BYTES + 32
DATA_DIGEST_BYTES = 16  # half of SHA-256, as in RFC 4868
DATA_TRAILER_BYTES = COUNTER_BYTES + DATA_DIGEST_BYTES
REPLAY_WINDOW = 1024  # how far a datagram may be overtaken
_WINDOW_MASK = (1 << REPLAY_WINDOW) - 1


class Unauthentic(ProtocolError):
    """`kind` is `missing_key`, `wrong_key` or `replayed`, and names the counter for it."""

    def __init__(self, kind: str, reason: str) -> None:
        super().__init__(reason)
        self.kind = kind


class _Direction:
    """A sender uses the first key. A receiver takes any, which is how keys are rolled over."""

    def __init__(self, keys: Sequence[bytes], context: bytes) -> None:
        self._context = context
        self.counter = 0
        self.rekey(keys)

    def rekey(self, keys: Sequence[bytes]) -> None:
        derived = (hmac.digest(key, self._context, "sha256") for key in keys)
        self._keyed = [hmac.new(key, digestmod="sha256") for key in derived]

    def sign(self, message: bytes, digest_bytes: int) -> bytes:
        self.counter += 1
        message += self.counter.to_bytes(COUNTER_BYTES)
        mac = self._keyed[0].copy()
        mac.update(message)
        return message + mac.digest()[:digest_bytes]

    def verify(self, signed: bytes, digest_bytes: int) -> int:
        """Returns the counter."""
        message, digest = signed[:-digest_bytes], signed[-digest_bytes:]
        for keyed in self._keyed:
            mac = keyed.copy()
            mac.update(message)
            if hmac.compare_digest(mac.digest()[:digest_bytes], digest):
                if keyed is not self._keyed[0]:
                    self._keyed.reverse()
                return int.from_bytes(message[-COUNTER_BYTES:])
        raise Unauthentic("wrong_key", "a frame was signed with another key, or has been altered")


class Session:
    def __init__(self, keys: Sequence[bytes], dialled: bool, ours: bytes, theirs: bytes) -> None:
        """`ours` and `theirs` are the challenges, and `dialled` says which end we are."""
        challenges = ours + theirs if dialled else theirs + ours
        out, back = (b"dialler", b"listener") if dialled else (b"listener", b"dialler")
        self._sending, self._receiving, self._data_out, self._data_in = (
            _Direction(keys, b"pnni %s %s " % (use, sender) + challenges)
            for use in (b"stream", b"data")
            for sender in (out, back)
        )
        self._seen = 1  # bit n: whether the datagram n before the newest has come

    def rekey(self, keys: Sequence[bytes]) -> None:
        """The counters go on."""
        for direction in (self._sending, self._receiving, self._data_out, self._data_in):
            direction.rekey(keys)

    def sign(self, frames: bytes) -> bytes:
        """Takes whole frames, as a switch sends them."""
        return b"".join(
            [
                self._sending.sign(
                    encode_header(channel, len(payload), STREAM_TRAILER_BYTES) + payload, 32
                )
                for channel, payload in own_frames(frames)
            ]
        )

    def verify(self, frame: Signed) -> bytes:
        """Returns the frame as a switch reads it."""
        if len(frame.trailer) != STREAM_TRAILER_BYTES:
            raise Unauthentic(
                "missing_key", "a frame is not authenticated, and this link has a key"
            )
        header = encode_header(frame.channel, len(frame.payload), STREAM_TRAILER_BYTES)
        counter = self._receiving.verify(header + frame.payload + frame.trailer, 32)
        if counter != self._receiving.counter + 1:
            raise Unauthentic("replayed", f"frame {counter} came after {self._receiving.counter}")
        self._receiving.counter = counter
        return encode_frame(frame.channel, frame.payload)

    def sign_datagram(self, frame: bytes) -> bytes:
        return self._data_out.sign(frame, DATA_DIGEST_BYTES)

    def verify_datagram(self, signed: bytes) -> bytes:
        counter = self._data_in.verify(signed, DATA_DIGEST_BYTES)
        age = self._data_in.counter - counter
        if age < 0:
            self._seen = (self._seen << min(-age, REPLAY_WINDOW) | 1) & _WINDOW_MASK
            self._data_in.counter = counter
        elif age >= REPLAY_WINDOW or self._seen >> age & 1:
            raise Unauthentic("replayed", f"datagram {counter} has come before, or is too late")
        else:
            self._seen |= 1 << age
        return signed[:-DATA_TRAILER_BYTES]
