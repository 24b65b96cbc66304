"""The list of all cases, and the decorators that add to it."""

from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple, TypeVar

from pnnilab.conformance.target import LINK_STATE
from pnnilab.conformance.testbed import Testbed

Script = TypeVar("Script", bound=Callable[[Testbed], Awaitable[None]])
VariantScript = Callable[[Testbed, str], Awaitable[None]]


class Case(NamedTuple):
    """The ID is that of a rule in docs/protocol.md, a dot, and a name.

    The case of an optional rule is one that an outside switch may fail.
    """

    id: str
    title: str
    role: str
    script: Callable[[Testbed], Awaitable[None]]
    optional: bool = False


CASES: list[Case] = []


def case(
    rule: str, role: str = LINK_STATE, name: str = "", optional: bool = False
) -> Callable[[Script], Script]:
    """Register a script as a case of a rule.

    The script's name goes into the case's ID, unless `name` is given. Its docstring is the case's
    title, and states stimulus and result.
    """

    def register(script: Script) -> Script:
        docstring = script.__doc__ or ""
        title = " ".join(docstring.split())
        suffix = name if name else script.__name__.replace("_", "-")
        CASES.append(Case(f"{rule}.{suffix}", title, role, script, optional))
        return script

    return register


def variants(
    rule: str, names: Iterable[str], role: str = LINK_STATE, optional: bool = False
) -> Callable[[VariantScript], None]:
    """Register one case for each name.

    The name goes into the case's ID, is passed to the script, and replaces `{}` in its docstring.
    """

    def register(script: VariantScript) -> None:
        docstring = script.__doc__ or ""
        for name in names:

            async def variant(testbed: Testbed, name: str = name) -> None:
                await script(testbed, name)

            variant.__doc__ = docstring.format(name)
            suffix = name.lower().replace(",", "").replace(" ", "-")
            register_variant = case(rule, role, suffix, optional)
            register_variant(variant)

    return register
