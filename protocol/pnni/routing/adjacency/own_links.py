"""What this switch can advertise of its own links, from what their hellos have said."""

from collections.abc import Iterable

from pnni.model.config import SwitchConfig
from pnni.model.identifiers import NO_NODE, level_of, vertex_of
from pnni.model.qos import Staircase
from pnni.routing.adjacency.hello import HelloProtocol
from pnni.routing.database.members import Link


def link_on(config: SwitchConfig, hello: HelloProtocol, steps: Staircase) -> Link | None:
    """A port's horizontal link or uplink, or `None` while its far end has no node to name."""
    neighbor, outside = hello.neighbor, hello.outside
    if neighbor is None:
        return None
    link = Link(
        port=hello.link.port,
        vertex=vertex_of(config.address),
        remote=neighbor.node,
        remote_vertex=vertex_of(neighbor.address),
        token=0,
        steps=steps,
        remote_port=neighbor.port,
    )
    if outside is None:
        return link
    if outside.upnode == NO_NODE:
        return None
    return link._replace(
        remote=outside.upnode,
        token=outside.token,
        common_group=config.groups[outside.height].id,
        remote_address=outside.upnode_address,
        reverse=outside.reverse,
    )


def awaited_level(config: SwitchConfig, hellos: Iterable[HelloProtocol]) -> int | None:
    """The level of the lowest group in which an outside link has no upnode yet, if any has none."""
    levels = []
    for hello in hellos:
        if hello.outside and hello.outside.upnode == NO_NODE:
            common_group = config.groups[hello.outside.height]
            levels.append(level_of(common_group.id))
    return max(levels, default=None)
