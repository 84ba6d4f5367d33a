"""The slots of the other workers that share a Redis, and what they show of a host. No I/O."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from ..hosts.host import Host
from .rules import Shared, Slot


@dataclass(frozen=True, slots=True)
class Others:
    """What other workers were last seen to hold and want on a host."""

    held: Sequence[Slot] = ()
    wanted: Sequence[Slot] = ()
    shared: Shared = Shared()  # noqa: RUF009 (frozen)


NO_OTHERS = Others()


def learn_from(host: Host, others: Others) -> None:
    """Learn from other workers' slots what they have loaded, and when their requests end."""
    residency, latest = host.memory.residency, others.shared.load
    if latest and latest.id != host.latest_load_id:
        host.latest_load_id = latest.id
        residency.expect(latest.runner, latest.window)
    busy = {slot.id: slot for slot in others.held if not slot.is_reservation}
    for slot in busy.values():
        if not residency.load and slot.runner not in residency.windows:
            residency.expect(slot.runner, slot.window)
    if load := residency.load:
        ended = (runner for id_, runner in load.other_workers_slots.items() if id_ not in busy)
        load.last_reply_at |= dict.fromkeys(ended, time.monotonic())
        load.other_workers_slots = {slot.id: slot.runner for slot in busy.values()}
