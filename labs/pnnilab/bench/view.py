"""One switch's view of a large flat network, without the flooding that takes n² messages."""

from dataclasses import replace

from pnni.model.identifiers import NO_NODE
from pnni.model.units import to_cells
from pnni.routing.database.database import Entry
from pnni.switch import Switch
from pnni.wire import topology as wire
from pnni.wire.ptse import CONTENTS, Ptse, seal
from pnni.wire.tlv import Item
from pnnilab.model.lab import End, Lab


def switch_with_view(lab: Lab, name: str) -> Switch:
    """Its database is given the PTSEs that every switch would send, and its ports count as up."""
    lab = replace(lab, aggregations={}).in_groups({})
    far = {near: far for ends in lab.wiring for near, far in (ends, ends[::-1])}
    switch = Switch(lab.switches[name], 0.0)
    for config in lab.switches.values():
        node, group, named = config.node_id(), config.groups[0].id, (wire.Name(name=config.name),)
        items: list[Item] = [
            wire.NodalInformation(
                address=config.address, priority=0, flags=0, preferred=NO_NODE, groups=named
            )
        ]
        for link in config.links:
            end, cells = far[End(config.name, link.port)], to_cells(link.bandwidth_bps)
            offer = wire.Raig(
                capacity=cells, available=cells, delay=link.delay_us, jitter=link.jitter_us
            )
            remote = lab.switches[end.node].node_id()
            items.append(
                wire.HorizontalLink(
                    remote_node=remote, remote_port=end.port, port=link.port, groups=(offer,)
                )
            )
        for id, item in enumerate(items, start=1):
            body = CONTENTS.encode([item])
            ptse = Ptse(type=item.CODE, id=id, sequence=1, lifetime=3600, body=body)
            switch._router.database.install(Entry.of(node, group, seal(node, group, ptse), 0.0))
    for interface in switch._control.interfaces.values():
        interface.open(odd=True)
    return switch
