"""One switch's view of a large flat network, without the flooding that takes n² messages."""

from dataclasses import replace

from pnni.model.config import SwitchConfig
from pnni.model.identifiers import NO_NODE
from pnni.model.units import to_cells
from pnni.routing.database.database import Entry
from pnni.switch import Switch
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


def switch_with_view(lab: Lab, name: str) -> Switch:
    """Make the switch `name`, with the PTSEs that all switches would send, and its ports up."""
    lab = replace(lab, aggregations={}).in_groups({})
    switch = Switch(lab.switches[name], 0.0)
    for config in lab.switches.values():
        node = config.node_id()
        group = config.groups[0].id
        items = _advertised(lab, config)
        for id, item in enumerate(items, start=1):
            body = CONTENTS.encode([item])
            ptse = Ptse(type=item.CODE, id=id, sequence=1, lifetime=3600, body=body)
            switch._router.database.install(Entry.of(node, group, seal(node, group, ptse), 0.0))
    for interface in switch._control.interfaces.values():
        interface.open(odd=True)
    return switch
