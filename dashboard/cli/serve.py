"""`kansalab serve`: serve the dashboard on loopback or on the LAN."""

import argparse
import errno
import os
import re
import socket
import threading
import webbrowser
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

lazy from panel.command.serve import Serve

from core._util import InputError
from dashboard.cli.network import is_loopback, list_lan_addresses, list_websocket_origins
from dashboard.tasks.pool import get_shared_pool
from dashboard.workers import Limits
from dashboard.workers.limits import LIMIT_OPTIONS
lazy from core.experiment import load_example
lazy from dashboard.cli.admission import AdmissionHandler, AdmissionQueue
lazy from dashboard.cli.prebuilt_pages import PrebuiltPageMixin, PrebuiltPagePool
lazy from dashboard.cli.waiting_page import AdmissionMixin
lazy from dashboard.session import access
lazy from dashboard.tasks.live import create_frame_task
lazy from dashboard.workarounds.page_requests import SlashRedirectHandler, extend_page_handler

APP_PATH = Path(__file__).resolve().parents[1] / "app.py"
CLASSROOM_LIMITS = {"KANSALAB_MAX_SECONDS": "120", "KANSALAB_MAX_MEMORY": "2GB", "KANSALAB_MAX_CENTERS": "3721"}
_CLASSROOM_PAGE_COUNT = 100  # pages of about 5 MB each
_LOOPBACK = "127.0.0.1"
_ALL_INTERFACES = "0.0.0.0"


@dataclass(frozen=True)
class ServerConfig:
    """Panel's arguments, the environment variables to set, the local URL and the start-up banner."""

    panel_arguments: list[str]
    environment: dict[str, str]
    url: str
    banner: str
    prebuilt_page_count: int = 0


def register_command(commands: argparse._SubParsersAction) -> None:
    description = "Run the dashboard. Options not listed here pass through to `panel serve`."
    parser = commands.add_parser("serve", help="run the dashboard", description=description, allow_abbrev=False)
    parser.add_argument("--classroom", action="store_true", help="let other devices in, with stricter limits")
    parser.add_argument("--port", type=int, default=5006, help="the port to listen on (5006; 0 picks a free one)")
    parser.add_argument("--address", help=f"the address to listen on ({_LOOPBACK}; with --classroom, all)")
    address_help = "the address that links and the QR code carry (the first printed)"
    parser.add_argument("--public-address", metavar="HOST|URL", help=address_help)
    parser.add_argument("--show", action="store_true", help="open the page in a browser")
    parser.add_argument("--lessons", type=Path, metavar="DIR", help="a folder of your own lessons")
    pages_help = f"build pages for N visitors while the server is idle (0; with --classroom, {_CLASSROOM_PAGE_COUNT})"
    parser.add_argument("--pages-ahead", type=int, metavar="N", help=pages_help)
    for option in LIMIT_OPTIONS:
        parser.add_argument(_format_flag(option.name), metavar="VALUE", help=f"{option.help_text}: {option.expected}")
    parser.set_defaults(run=run_command, passes_through=True)


def run_command(arguments: argparse.Namespace) -> int:
    address = _resolve_bind_address(arguments)
    port = resolve_port(address, arguments.port)
    config = make_server_config(arguments, port, list_lan_addresses() if address == _ALL_INTERFACES else [], os.environ)
    os.environ.update(config.environment)
    try:
        _run_server(config, arguments.show)
    except KeyboardInterrupt:
        return 130
    return 0


def make_server_config(
    arguments: argparse.Namespace, port: int, lan_addresses: Sequence[str], environment: Mapping[str, str]
) -> ServerConfig:
    """Derive the server's configuration. `lan_addresses` lists the host's addresses, the preferred one first."""
    address = _resolve_bind_address(arguments)
    external_addresses = _list_external_addresses(address, lan_addresses)
    variables = _build_environment(arguments, environment)
    url = _build_page_url(_LOOPBACK if address == _ALL_INTERFACES else address, port, arguments.rest)
    shared_urls = [_build_page_url(host, port, arguments.rest) for host in external_addresses]
    origins = _list_host_origins(address, external_addresses, port)
    if public_url := arguments.public_address or environment.get("KANSALAB_ADDRESS"):
        if re.fullmatch(r"[\w.-]+", public_url):
            public_url = _build_page_url(public_url, port, arguments.rest)
        origins += list_websocket_origins(public_url)
        shared_urls = list(dict.fromkeys([public_url, *shared_urls]))
    if shared_urls:
        variables["KANSALAB_ADDRESS"] = shared_urls[0]

    panel_arguments = [
        str(APP_PATH),
        "--index=app",
        f"--address={address}",
        f"--port={port}",
        *(f"--allow-websocket-origin={origin}" for origin in origins),
        "--log-level=warning",
        "--check-unused-sessions=1000",
        "--unused-session-lifetime=8000",
        *(["--websocket-compression-level=1"] if external_addresses else []),
        *arguments.rest,
    ]
    banner = _format_banner(address, url, shared_urls)
    return ServerConfig(panel_arguments, variables, url, banner, _resolve_prebuilt_page_count(arguments))


def _list_external_addresses(address: str, lan_addresses: Sequence[str]) -> list[str]:
    """Return the addresses at which other devices can reach a server bound to `address`."""
    if address == _ALL_INTERFACES:
        return list(lan_addresses)
    return [] if is_loopback(address) else [address]


def _list_host_origins(address: str, external_addresses: Sequence[str], port: int) -> list[str]:
    """Return each host:port that identifies this host. Bokeh rejects websockets from any other origin."""
    hosts = ["localhost", _LOOPBACK, address, *external_addresses]
    if external_addresses:
        hostname = socket.gethostname().lower()
        hosts += [hostname, f"{hostname.split('.')[0]}.local"]
    return [f"{host.lower()}:{port}" for host in dict.fromkeys(hosts) if host != _ALL_INTERFACES]


def _format_banner(address: str, url: str, shared_urls: Sequence[str]) -> str:
    """Format the start-up message. `url` is for this host, and `shared_urls` are for other devices."""
    lines = [f"Kansa Lab is running at {url}"]
    if shared_urls:
        first, *others = shared_urls
        lines.append(f"Other devices open      {first}")
        lines += [f"  or, on another network, {other}" for other in others]
        if others:
            lines.append("Links and the QR code carry the first. Choose another with --public-address.")
    elif address == _ALL_INTERFACES:
        lines.append("This computer is on no network, so no other device can join. Connect it, then start again.")
    return "\n".join([*lines, "Press Ctrl-C to stop."])


def resolve_port(address: str, port: int) -> int:
    """Check that `port` is free on `address` and return it, or return a free port if `port` is 0."""
    if not 0 <= port <= 65535:
        raise InputError(f"--port is {port}, but must be from 0 to 65535.")
    if ":" in address:
        raise InputError(f"--address is {address!r}, but must be an IPv4 address or a host name, without a port.")
    try:
        with socket.create_server((address, port)) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        message = f"Cannot listen on {address}, port {port}: {error.strerror}."
        if error.errno == errno.EADDRINUSE:
            message = f"Port {port} is in use, perhaps by another Kansa Lab. Stop that, or choose another with --port."
        raise InputError(message) from None


def _format_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _resolve_bind_address(arguments: argparse.Namespace) -> str:
    return arguments.address or (_ALL_INTERFACES if arguments.classroom else _LOOPBACK)


def _resolve_prebuilt_page_count(arguments: argparse.Namespace) -> int:
    if arguments.pages_ahead is None:
        return _CLASSROOM_PAGE_COUNT if arguments.classroom else 0
    if arguments.pages_ahead < 0:
        raise InputError(f"--pages-ahead is {arguments.pages_ahead}, but must be 0 or more.")
    return arguments.pages_ahead


def _build_page_url(host: str, port: int, panel_arguments: Sequence[str]) -> str:
    """Return the page's URL, honoring --prefix and --ssl-certfile in `panel_arguments`."""
    parser = argparse.ArgumentParser(prog="kansalab serve", add_help=False, allow_abbrev=False)
    parser.add_argument("--prefix", default="")
    parser.add_argument("--ssl-certfile")
    options, _ = parser.parse_known_args(panel_arguments)
    path = f"{options.prefix.strip('/')}/".lstrip("/")
    return f"{'https' if options.ssl_certfile else 'http'}://{host}:{port}/{path}"


def _build_environment(arguments: argparse.Namespace, environment: Mapping[str, str]) -> dict[str, str]:
    """Return the environment variables for the limits and the lessons. Raise InputError for an invalid value.

    A flag overrides the environment, and the environment overrides the classroom's defaults.
    """
    defaults = CLASSROOM_LIMITS if arguments.classroom else {}
    variables = {name: value for name, value in defaults.items() if not environment.get(name)}
    for limit_option in LIMIT_OPTIONS:
        if (text := getattr(arguments, limit_option.name)) is not None:
            limit_option.parse_value(text, _format_flag(limit_option.name))
            variables[limit_option.environment_variable] = text
    Limits.from_environment({**environment, **variables})
    if arguments.lessons:
        if not arguments.lessons.is_dir():
            raise InputError(f"--lessons is {str(arguments.lessons)!r}, which is not a directory.")
        variables["KANSALAB_LESSONS"] = str(arguments.lessons.resolve())
    return variables


def _run_server(config: ServerConfig, show: bool) -> None:
    """Start the workers, and run Panel's server until it is stopped."""
    get_shared_pool()  # the workers warm up while Panel is imported
    import dashboard.views.layout  # noqa: F401  (so that the first request does not wait for the import)

    # Solve the default problem in advance, so that the first page is sent with its plots.
    task = create_frame_task(load_example("pde1"), detailed=False, checked=False)
    get_shared_pool().create_client().submit("frame", [task], lambda _: None)

    queue = AdmissionQueue()
    prebuilt_pages = PrebuiltPagePool(config.prebuilt_page_count, queue)

    class ServeCommand(Serve):
        def customize_applications(self, args: Any, applications: dict[str, Any]) -> dict[str, Any]:
            applications = super().customize_applications(args, applications)
            self.application = applications["/app"]
            self.application.add(AdmissionHandler(queue))
            return applications

        def customize_server(self, server: Any) -> Any:
            mixins = (SlashRedirectHandler, AdmissionMixin, PrebuiltPageMixin)
            extend_page_handler(server, self.application, mixins, queue=queue, prebuilt_pages=prebuilt_pages)
            server.io_loop.add_callback(prebuilt_pages.run_prebuild_loop, server)
            print(config.banner, flush=True)
            if show:  # Panel's own --show would open both / and /app
                threading.Thread(target=webbrowser.open, args=(config.url,), daemon=True).start()
            return super().customize_server(server)

    parser = argparse.ArgumentParser(prog="kansalab serve", usage="%(prog)s [options]")
    command = ServeCommand(parser=parser)
    options = parser.parse_args(config.panel_arguments)
    if options.num_procs != 1 or options.num_loops != 1:
        raise InputError(
            "--num-procs and --num-loops must be 1, since all visitors share one queue. Use --workers for more cores."
        )
    access.server_arguments = config.panel_arguments
    command.invoke(options)
