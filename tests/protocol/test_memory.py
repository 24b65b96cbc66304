"""A switch does not keep what it has finished with. These count objects, and never bytes."""

import gc
import weakref

from pnni.model.identifiers import Prefix
from pnni.routing.flooding.origination import MAX_UNUSED_IDS
from pnni.wire.topology import ReachableAddresses
from tests.support.networks import converged, reconfigure


def test_a_switch_that_takes_a_new_place_lets_its_old_database_go():
    network = converged({"G": "a b"}, "a-b")
    switch = network.switches["a"]
    old = weakref.ref(switch._router.database)
    reconfigure(network, "a", routing="path-vector")
    network.run_for(1)
    gc.collect()
    assert old() is None


def test_ever_new_subjects_take_a_bounded_number_of_ptse_ids():
    network = converged({"G": "a b"}, "a-b")
    originator = network.switches["a"]._router.hierarchy.originators[0]
    before = len(originator._slots)

    def record(number):
        return (ReachableAddresses(prefixes=(Prefix(value=number.to_bytes(19), bits=152),)),)

    for number in range(1, 2 * MAX_UNUSED_IDS):
        records = {"lasting": record(0), number: record(number)}
        network.act("a", lambda _, wanted=records: originator.publish(ReachableAddresses, wanted))
        network.run_for(0.01)
    network.converge()
    assert len(originator._slots) <= before + len(records) + MAX_UNUSED_IDS
    heard = [
        entry.contents
        for entry in network.switches["b"]._router.database
        if entry.key.originator == originator.node and entry.ptse.type == ReachableAddresses.CODE
    ]
    assert sorted(heard, key=repr) == sorted(records.values(), key=repr)
