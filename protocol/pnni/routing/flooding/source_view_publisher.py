"""Originates a logical node's source-oriented views. See `database/source_views.py`."""

from collections.abc import Hashable

from pnni.model.identifiers import GroupId
from pnni.model.runtime import Runtime
from pnni.routing.database.complex_records import Pages
from pnni.routing.database.database import Database, Entry, Key
from pnni.routing.database.source_views import is_policy
from pnni.routing.flooding.flooding import Flooding
from pnni.routing.flooding.origination import Originator
from pnni.wire.ptse import CONTENTS, Ptse, seal
from pnni.wire.topology import SourceView, ViewPolicy

_FIRST_ID = 0x8000_0000  # clear of the IDs that the originator hands out


class ViewPublisher:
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
        database.listeners.append(self._notice)

    @property
    def active(self) -> bool:
        return bool(self._pages)

    @property
    def pending(self) -> bool:
        return self._timer.running

    def publish(self, pages: Pages, keep: int) -> None:
        """Where all views are kept, one that changes is sent alone.

        Where only some are, a switch may have lost the neighbour that supplied its own, so all
        go out afresh. So they do when a border comes or goes.
        """
        if (pages, keep) == (self._pages, self._policy.keep):
            return
        afresh = keep or keep != self._policy.keep or pages.keys() != self._pages.keys()
        self._pages = pages
        if afresh:
            self._new_edition(keep)
        self._timer.soon()

    def watch(self, wiring: set[Hashable]) -> None:
        """When a link of the parent group goes, some view may no longer be the one to hold."""
        if not wiring >= self._wiring:
            self._new_edition(self._policy.keep)
        self._wiring = wiring

    def _new_edition(self, keep: int) -> None:
        self._policy = ViewPolicy(keep=keep, edition=(self._policy.edition + 1) & 0xFFFF_FFFF)
        self._originator.publish(ViewPolicy, {None: (self._policy,)} if self._pages else {})

    def _notice(self, old: Entry | None, new: Entry) -> None:
        if is_policy(new) and new.key.originator == self._originator.node:
            self._timer.soon()

    def _send(self) -> None:
        node = self._originator.node
        own = self._database.scopes[self._group].get(node, {}).values()
        policy = next((entry for entry in own if entry.contents == (self._policy,)), None)
        if policy is None:
            return  # it is held down, and we are called again when it goes out
        for id, ((vertex, _), states) in enumerate(sorted(self._pages.items()), start=_FIRST_ID):
            view = SourceView(
                vertex=vertex,
                policy_sequence=policy.ptse.sequence,
                policy_checksum=policy.ptse.checksum,
                groups=states,
            )
            last = self._database.get(Key(node, id))
            if last is None or last.contents != (view,):
                ptse = Ptse(
                    type=SourceView.CODE,
                    id=id,
                    sequence=last.ptse.sequence + 1 if last else 1,
                    lifetime=policy.ptse.lifetime,  # only the policy's refresh sends it anew
                    body=CONTENTS.encode([view]),
                )
                self._runtime.counters["ptses_originated"] += 1
                sealed = seal(node, self._group, ptse)
                self._flooding.flood(Entry.of(node, self._group, sealed, self._runtime.now))
