"""Originates a logical node's source views. See `database/source_views.py`."""

from collections.abc import Hashable

from pnni.model.identifiers import GroupId
from pnni.model.runtime import Runtime
from pnni.model.units import U32_MAX
from pnni.routing.database.complex_records import Pages
from pnni.routing.database.database import Database, Entry, Key
from pnni.routing.database.source_views import is_policy
from pnni.routing.flooding.flooding import Flooding
from pnni.routing.flooding.origination import Originator
from pnni.wire.ptse import CONTENTS, Ptse, seal
from pnni.wire.topology import SourceView, ViewPolicy

_FIRST_ID = 0x8000_0000  # clear of the IDs that the originator hands out


class SourceViewPublisher:
    """Floods one logical node's source views, each time after the policy that they name.

    A new *edition* of the policy makes every switch drop the source views, so all go out afresh.
    """

    def __init__(
        self,
        runtime: Runtime,
        database: Database,
        flooding: Flooding,
        originator: Originator,
        group: GroupId,
    ) -> None:
        self._runtime = runtime
        self._database = database
        self._flooding = flooding
        self._originator = originator
        self._group = group
        self._pages: Pages = {}
        self._policy = ViewPolicy(keep=0, edition=0)
        self._wiring: set[Hashable] = set()
        self._timer = runtime.timer(self._send)
        database.listeners.append(self._entry_installed)

    @property
    def active(self) -> bool:
        return bool(self._pages)

    @property
    def pending(self) -> bool:
        return self._timer.running

    def publish(self, pages: Pages, keep: int) -> None:
        """Replace the source views. Outside switches keep `keep` of them, or all if it is 0.

        Where all are kept, one that changes is sent alone. Where only some are, a switch may have
        lost the neighbour that supplied its own, so all go out afresh. So they do when a border
        comes or goes.
        """
        keep_changed = keep != self._policy.keep
        if pages == self._pages and not keep_changed:
            return
        borders_changed = pages.keys() != self._pages.keys()
        self._pages = pages
        if keep != 0 or keep_changed or borders_changed:
            self._new_edition(keep)
        self._timer.soon()

    def watch(self, wiring: set[Hashable]) -> None:
        """Start a new edition if the parent group has lost a link.

        A switch may then hold a source view of a border that it no longer enters by.
        """
        lost_links = self._wiring - wiring
        if lost_links:
            self._new_edition(self._policy.keep)
        self._wiring = wiring

    def _new_edition(self, keep: int) -> None:
        edition = (self._policy.edition + 1) & U32_MAX
        self._policy = ViewPolicy(keep=keep, edition=edition)
        if self._pages:
            self._originator.publish_one(self._policy)
        else:
            self._originator.publish(ViewPolicy, {})

    def _entry_installed(self, old: Entry | None, new: Entry) -> None:
        if is_policy(new) and new.key.originator == self._originator.node:
            self._timer.soon()

    def _send(self) -> None:
        """Flood the source views that have changed, if the current policy has gone out."""
        own = self._database.entries_of(self._group, self._originator.node).values()
        policy = next((entry for entry in own if entry.contents == (self._policy,)), None)
        if policy is None:
            return  # it is held down, and we are called again when it goes out
        for id, ((vertex, _), states) in enumerate(sorted(self._pages.items()), start=_FIRST_ID):
            source_view = SourceView(
                vertex=vertex,
                policy_sequence=policy.ptse.sequence,
                policy_checksum=policy.ptse.checksum,
                groups=states,
            )
            # It lives as long as the policy, since only the policy's refresh sends it anew.
            self._flood_if_changed(id, source_view, policy.ptse.lifetime)

    def _flood_if_changed(self, id: int, source_view: SourceView, lifetime: int) -> None:
        node = self._originator.node
        last = self._database.get(Key(node, id))
        if last and last.contents == (source_view,):
            return
        ptse = Ptse(
            type=SourceView.CODE,
            id=id,
            sequence=last.ptse.sequence + 1 if last else 1,
            lifetime=lifetime,
            body=CONTENTS.encode([source_view]),
        )
        self._runtime.counters["ptses_originated"] += 1
        sealed = seal(node, self._group, ptse)
        self._flooding.flood(Entry.of(node, self._group, sealed, self._runtime.now))
