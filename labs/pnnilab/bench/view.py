"""One switch's view of a large flat network, without the flooding that takes n² messages."""

from dataclasses import replace
from typing import NamedTuple

from pnni.model.config import SwitchConfig
from pnni.model.identifiers import NO_NODE
from pnni.model.runtime import Runtime
from pnni.model.units import to_cells
from pnni.routing.database.database import Entry
from pnni.routing.router import Router
from pnni.signalling.control import CallControl
from pnni.wire import topology as wire
from pnni.wire.ptse import CONTENTS, Ptse, seal
from pnni.wire.tlv import Item
from pnnilab.model.lab import End, Lab


def _advertised(lab: Lab, config: SwitchConfig) -> list[Item]:
    """What a switch would originate: its nodal information, and each of its links."""
    names = (wire.Name(name=config.name),)
    items: list[Item] = [
        wire.NodalInformation(
            address=config.address, priority=0, flags=0, preferred=NO_NODE, groups=names
        )
    ]
    for link in config.links:
        far_end = lab.far_ends[End(config.name, link.port)]
        remote = lab.switches[far_end.node].node_id()
        cells = to_cells(link.bandwidth_bps)
        offer = wire.Raig(
            capacity=cells, available=cells, delay=link.delay_us, jitter=link.jitter_us
        )
        items.append(
            wire.HorizontalLink(
                remote_node=remote, remote_port=far_end.port, port=link.port, groups=(offer,)
            )
        )
    return items


class Parts(NamedTuple):
    """The parts of a switch that choose a route."""

    router: Router
    control: CallControl


def parts_with_view(lab: Lab, name: str) -> Parts:
    """Make one switch's parts, with every switch's PTSEs in the database and all ports open."""
    lab = replace(lab, aggregations={}).in_groups({})
    runtime = Runtime(lab.switches[name], 0.0)
    router = Router(runtime, lambda port, usable: None, lambda port, reason: None)
    control = CallControl(runtime, router, seed=0)
    for config in lab.switches.values():
        node = config.node_id()
        group = config.groups[0].id
        items = _advertised(lab, config)
        for id, item in enumerate(items, start=1):
            body = CONTENTS.encode([item])
            ptse = Ptse(type=item.CODE, id=id, sequence=1, lifetime=3600, body=body)
            router.database.install(Entry.of(node, group, seal(node, group, ptse), 0.0))
    for interface in control.interfaces.values():
        interface.open(odd=True)
    return Parts(router, control)
