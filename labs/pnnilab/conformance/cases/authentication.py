"""AUTH: links with a key."""

import os

from pnni.wire.authentication import CHALLENGE_BYTES, Session
from pnni.wire.frame import Open
from pnnilab.conformance.connection import Challenge, Line, framed
from pnnilab.conformance.target import KEYED, KEYS
from pnnilab.conformance.testbed import Stage, case, opening, variants
from pnnilab.conformance.transcript import require, same


async def challenged(
    stage: Stage, *keys: bytes, port: int = KEYED, ours: bytes = b""
) -> tuple[Line, Session]:
    line, ours = await stage.dial(port), ours or os.urandom(CHALLENGE_BYTES)
    line.say(Challenge(ours))
    line.session = Session(keys or KEYS[:1], True, ours, (await line.expect(Challenge)).data)
    return line, line.session


@case("AUTH-1")
async def fresh_challenge(stage: Stage) -> None:
    """The same challenge twice is answered with two different ones, and with nothing else."""
    answers = set()
    for _ in range(2):
        line = await stage.dial(KEYED)
        line.say(Challenge(bytes(CHALLENGE_BYTES)))
        answers.add((await line.expect(Challenge)).data)
        await line.never(object)
    same("the sizes of the distinct challenges", list(map(len, answers)), [CHALLENGE_BYTES] * 2)


@variants("AUTH-2", ("first", "second"))
async def signed(stage: Stage, name: str) -> None:
    """Frames signed with the {} key are taken, and the answers are signed with the first."""
    line = await stage.dial(KEYED)
    line.say(Challenge(ours := os.urandom(CHALLENGE_BYTES)))
    theirs, t5 = (await line.expect(Challenge)).data, stage.play(line)
    line.session = Session(KEYS[:1], True, ours, theirs)  # only reads
    sending = Session([KEYS[name == "second"]], True, ours, theirs)
    line.write(sending.sign(framed(opening(KEYED)) + framed(t5.hello())))
    await t5.opening()


@variants("AUTH-3", ("no key", "a wrong key", "a key that the link lacks", "a recorded OPEN"))
async def stranger(stage: Stage, name: str) -> None:
    """A dialler with {} is closed on, and is sent no OPEN."""
    if name == "no key":
        line = await stage.dial(KEYED)
        line.say(opening(KEYED))
    elif name == "a recorded OPEN":
        ours = os.urandom(CHALLENGE_BYTES)
        recorded = (await challenged(stage, ours=ours))[1].sign(framed(opening(KEYED)))
        line, _ = await challenged(stage, ours=ours)
        line.write(recorded)
    else:
        key, port = (b"x" * 32, KEYED) if name == "a wrong key" else (KEYS[0], 1)
        line, _ = await challenged(stage, key, port=port)
        line.say(opening(port))
    await line.closes()
    require(not line.heard(Open), "the switch sent its OPEN")


@variants("AUTH-4", ("replayed", "early", "altered", "unsigned"))
async def later_frame(stage: Stage, name: str) -> None:
    """A frame that is {} closes a link that is open."""
    line, session = await challenged(stage)
    line.say(opening(KEYED))
    await line.expect(Open)
    plain = framed(stage.play(line).hello(False))
    second, third = session.sign(plain), session.sign(plain)
    altered = second[:30] + bytes([second[30] ^ 1]) + second[31:]
    line.write(
        {"replayed": 2 * second, "early": third, "altered": altered, "unsigned": plain}[name]
    )
    await line.closes()
