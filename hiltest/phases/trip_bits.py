"""Which status channels are a relay's own trip outputs, by their names."""

import re

from ..record import Record, Status

TRIP = re.compile(r"trip|(?<![a-z])trp?(?![a-z])|跳|откл|auslös|déclench|disparo")
NOT_OWN_TRIP = re.compile(
    r"remote|(?<![a-z])(rem|rx|dtt)(?![a-z])|rec[ev]|block|blk|fail|retrip|superv|circuit|coil|force"
    r"|ready|enable|reset|远|闭锁|跳位|блок|положен"
)


def trip_bits(record: Record) -> list[Status]:
    """The status channels whose names say that they trip this end."""
    return [
        status
        for status in record.status
        if TRIP.search(text := status.name.casefold()) and not NOT_OWN_TRIP.search(text)
    ]
