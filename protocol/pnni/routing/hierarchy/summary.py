"""What a logical node says about its group, besides the complex node: links, addresses, names."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TypeAlias

from pnni.model.identifiers import GroupId, Prefix, digest, group_prefix, logical_port
from pnni.paths.staircase import front
from pnni.routing.database.members import Link, Member
from pnni.routing.flooding.origination import Originator
from pnni.wire import topology
from pnni.wire.tlv import Item

Records: TypeAlias = dict[Hashable, tuple[Item, ...]]

_PREFIXES_PER_PTSE = 1000
_HOSTS_PER_PTSE = 128
_MAX_HOSTS_PER_PTSE = 200  # fits in a packet, however long the names


def merge_uplinks(members: Iterable[Member]) -> list[Link]:
    """Link aggregation: one logical link for each pair of border switches and token."""
    bundles: dict[int, list[Link]] = defaultdict(list)
    for member in members:
        for link in member.uplinks:
            bundles[link.logical_port].append(link)
    return [
        links[0]._replace(
            port=port,
            steps=front(step for link in links for step in link.steps),
            reverse=front(step for link in links for step in link.reverse),
        )
        for port, links in sorted(bundles.items())
    ]


def link_records(links: Iterable[tuple[Link, Item]], group: GroupId) -> tuple[Records, Records]:
    """The horizontal links and uplinks of a node in `group`, from links that leave the node.

    Each link comes with the information group that gives its outgoing resources.
    """
    horizontal: Records = {}
    uplinks: Records = {}
    for link, resources in links:
        ends = topology.Attachment(vertex=link.vertex, remote_vertex=link.remote_vertex)
        if link.common_group is None:
            horizontal[link.port] = (_horizontal(link, link.remote_port, (resources,)),)
        elif link.common_group == group:
            back = logical_port(link.remote_vertex, link.vertex, link.token)
            horizontal[link.port] = (_horizontal(link, back, (resources, ends)),)
        else:
            reverse = topology.Ulia(sequence=0, groups=(topology.Steps(steps=link.reverse),))
            uplink = topology.Uplink(
                upnode=link.remote,
                common_group=link.common_group,
                port=link.port,
                token=link.token,
                upnode_address=link.remote_address,
                groups=(resources, ends, reverse),
            )
            uplinks[link.port] = (uplink,)
    return horizontal, uplinks


def _horizontal(link: Link, remote_port: int, groups: tuple[Item, ...]) -> Item:
    return topology.HorizontalLink(
        remote_node=link.remote,
        remote_port=remote_port,
        port=link.port,
        token=link.token,
        groups=groups,
    )


def publish_contents(originator: Originator, members: Collection[Member], group: GroupId) -> None:
    prefixes = summarise((prefix for member in members for prefix in member.prefixes), group)
    originator.publish(topology.ReachableAddresses, address_records(prefixes))
    hosts = {name: address for member in members for name, address in member.hosts.items()}
    originator.publish(topology.Directory, directory_records(hosts))


def summarise(prefixes: Iterable[Prefix], group: GroupId) -> list[Prefix]:
    """The group's own prefix stands for all that it covers. Foreign prefixes pass unchanged."""
    own = group_prefix(group)
    return sorted({own if p.bits >= own.bits and own.covers(p.value) else p for p in prefixes})


def address_records(prefixes: list[Prefix]) -> Records:
    return {
        start: (
            topology.ReachableAddresses(
                prefixes=tuple(prefixes[start : start + _PREFIXES_PER_PTSE])
            ),
        )
        for start in range(0, len(prefixes), _PREFIXES_PER_PTSE)
    }


def directory_records(hosts: Mapping[str, bytes]) -> Records:
    """Names are dealt to PTSEs by hash, so that a switch that comes or goes changes only one.

    Those of a small group stay together, since each PTSE that has any repeats their prefix.
    """
    sizes = Counter(address[:13] for address in hosts.values())
    count = 1 << (len(hosts) // _HOSTS_PER_PTSE).bit_length()
    pages: dict[tuple[int, int], dict[bytes, list[topology.Host]]] = {}
    dealt: Counter[int] = Counter()
    for name, address in sorted(hosts.items()):
        together = sizes[address[:13]] <= _HOSTS_PER_PTSE // 4
        hand = digest(address[:13] if together else name.encode(), 4) % count if count > 1 else 0
        page = pages.setdefault((hand, dealt[hand] // _MAX_HOSTS_PER_PTSE), {})
        page.setdefault(address[:13], []).append(topology.Host(address[13:], name))
        dealt[hand] += 1
    return {
        key: tuple(topology.Directory(prefix=p, hosts=tuple(h)) for p, h in sorted(page.items()))
        for key, page in pages.items()
    }
