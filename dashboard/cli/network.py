"""The host's IP addresses and websocket origins."""

import ipaddress
import socket
from urllib.parse import urlsplit

import psutil

from core._util import InputError

_HYPERVISOR_PREFIXES = ("docker", "br-", "veth", "virbr", "vmnet", "vbox")
_TUNNEL_PREFIXES = ("tun", "tap", "utun", "wg", "ppp", "ipsec", "zt")
_VIRTUAL_PREFIXES = _HYPERVISOR_PREFIXES + _TUNNEL_PREFIXES
_VIRTUAL_KEYWORDS = ("virtualbox", "vmware", "vpn", "tailscale", "wireguard", "zerotier", "nordlynx")
_VIRTUALBOX_SUBNET = "192.168.56."  # its default network, which Windows calls just "Ethernet 2"
_ROUTE_PROBE_ADDRESS = ("203.0.113.1", 9)  # reserved for documentation, so only the default route matches it


def list_lan_addresses() -> list[str]:
    """Return the host's non-loopback IPv4 addresses, the most likely LAN address first.

    That is the default route's, unless it belongs to a VPN. Virtual and link-local addresses come last.
    """
    active_interfaces = {name for name, stats in psutil.net_if_stats().items() if stats.isup}
    default_address = find_default_route_address()
    candidates = [
        (name, entry.address)
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in active_interfaces and entry.family == socket.AF_INET and not is_loopback(entry.address)
    ]

    def rank_candidate(candidate: tuple[str, str]) -> tuple[bool, bool, bool]:
        name, address = candidate
        is_link_local = address.startswith("169.254.")
        return _is_virtual(name.lower(), address), is_link_local, address != default_address

    return [address for _, address in sorted(candidates, key=rank_candidate)]


def find_default_route_address() -> str | None:
    """Return the host's address on its default route, or None if there is no such route.

    Connecting a UDP socket only consults the routing table: nothing is sent.
    """
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(_ROUTE_PROBE_ADDRESS)
            return probe.getsockname()[0]
    except OSError:
        return None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def list_websocket_origins(url: str) -> list[str]:
    """Return the websocket origins that Bokeh must allow for the public address `url`.

    A browser sends its origin in lower case, and omits the default port.
    """
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
    except ValueError:
        host = None
    if not host or parts.scheme not in ("http", "https"):
        raise InputError(f"The public address is {url!r}, but must be like https://lab.example/ or 192.168.1.5.")
    return [host, f"{host}:443"] if port in (None, 80, 443) else [f"{host}:{port}"]


def _is_virtual(name: str, address: str) -> bool:
    has_virtual_name = name.startswith(_VIRTUAL_PREFIXES) or any(keyword in name for keyword in _VIRTUAL_KEYWORDS)
    return has_virtual_name or address.startswith(_VIRTUALBOX_SUBNET)
