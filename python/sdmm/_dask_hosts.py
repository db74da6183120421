"""Which Dask workers are on one host, and so would show their shares to one party."""

from __future__ import annotations

import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Location:
    """Where a Dask worker runs."""

    # Its contact address, without the port.
    ip: str
    # What `machine_id` returns there. It is empty if that is not known.
    machine: str = ""


def group_by_host(locations: Mapping[str, Location], own_machine: str) -> dict[str, str]:
    """Gives each Dask worker a name for its host.

    Two are on one host if they have the same address or the same machine, or a third links them so.
    But if those on the user's own machine are all on loopback, each address there stands for a
    host: they are for trying things out, and nothing that they are sent leaves the machine.
    """
    own = [place.ip for place in locations.values() if place.machine == own_machine]
    ignored = {"", own_machine} if all(map(_is_loopback, own)) else {""}
    host_of = {place.ip: place.ip for place in locations.values()}
    first_ip: dict[str, str] = {}
    for place in locations.values():
        if place.machine in ignored:
            continue
        kept = host_of[first_ip.setdefault(place.machine, place.ip)]
        merged = host_of[place.ip]
        if merged != kept:
            host_of = {ip: kept if host == merged else host for ip, host in host_of.items()}
    return {name: host_of[place.ip] for name, place in locations.items()}


def _is_loopback(ip: str) -> bool:
    try:
        return ipaddress.ip_address(ip).is_loopback
    except ValueError:
        return False
