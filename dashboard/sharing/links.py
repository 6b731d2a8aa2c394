"""Encode an experiment and its view state as the compact code in a link.

A link is `http://HOST/app?theme=dark&state=1.PAYLOAD`, where `theme` is optional. `1` is the version, and is 2 if
either experiment needs that. `PAYLOAD` is unpadded base 32 of a raw DEFLATE stream, followed by that stream's CRC-32 in
four big-endian bytes. The stream is compressed with `_PRESET_DICTIONARY`, and may expand to 10 MB.

It holds a JSON object in UTF-8, with three keys:

- `experiment`: the tables of an experiment file, validated like a file.
- `pinned`: the same, or null.
- `view`: what the page shows, as `dashboard/views/url_state.py` writes it. Each key is optional, and unknown ones are
  ignored. The keys are `tab`, `drawer`, `hidden`, `lesson`, `lesson_step`, `stability_view`, `projector`, `field`,
  `show_weights`, `slice_axis` and `slice_position`. These are written only where they are not the default:
  `stability_details`, `mechanism_view`, `mode`, `center`, `line`, `zoom`, `study`, `first_map`, `step`, `picture` and
  `convergence_view`. Older links may have `enlarged`, which opens that figure in projector mode.
"""

import base64
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from core._util import InputError
from core.experiment import MAX_FILE_BYTES, VERSIONS, Experiment, from_table, to_saved_table

# Back-references into this text make links short. It supplies no defaults: every link has every key.
# Changing one byte of it would break all existing links.
_PRESET_DICTIONARY = (
    b'"shape":"polygon","vertices":[[0.0,0.0],[1.0,0.0],"holes":"star""annulus","inner_radius":0.5,"outer_radius":'
    b'"shape":"ball","center":[0.0,0.0],"radius":1.0},"constants":{"value":"min":"max":"low":"high":"where":"u_n + u'
    b'"-div( grad(u)) u_xx + u_yy exp(x^2 + y^2) sin(pi x) cos(pi y) "random""trapezoid""halton""custom""divergence"'
    b'"Stability""Lessons""convergence""solution""residual""problem","lessons","edit","share"true,'
    b'{"experiment":{"version":1,"problem":{"title":"PDE 1: modified Helmholtz","teaches":"With enough points, all '
    b'three weight strategies converge at the rate \xcf\x84.","equation":"\xce\x94u - u = f","exact":"sech(pi (x - '
    b'0.5)) + sech(pi (y - 0.75))","domain":{"shape":"box","lower":[-1.0,-1.0],"upper":[1.0,1.0]},'
    b'"boundary":[{"condition":'
    b'"u = g"}]},"epsilon":"auto","transform":"sine","method":{"tau":5.0,"epsilon":5.0,"gamma":3.0,"n":21,"transform":'
    b'"identity","weights":"identity","seed":0,"kernel":"matern","form":"expanded","boundary_exponent":1.5,"q":0,'
    b'"theta":1.0,"gauss_points":"auto","centers":"grid","collocation":"grid","extra_points":0,"crowd":[],'
    b'"added_centers":[],"removed_centers":[],"added_points":[],"removed_points":[]}},"pinned":null,"view":{"tab":'
    b'"Explore","drawer":"","hidden":[],"lesson":"","lesson_step":0,"stability_view":"","projector":false,"enlarged":'
    b'"","field":"error","show_weights":false,"slice_axis":2,"slice_position":0.5}}'
)
_RAW_DEFLATE_WBITS = -15  # a negative `wbits` selects DEFLATE without a header
DAMAGED_LINK_MESSAGE = "This link is cut short or altered. Ask for it again, and copy all of it."


@dataclass(frozen=True)
class Link:
    """The contents of a link. `view` holds JSON values, which the consumer must validate."""

    experiment: Experiment
    pinned: Experiment | None = None
    view: Mapping[str, Any] = field(default_factory=dict)


def encode(link: Link) -> str:
    """Return the code that follows `?state=` in a URL.

    Parameters
    ----------
    link
        The experiment, any pinned one, and the view.

    Returns
    -------
    str
        The version, a period, and the base-32 payload.

    Raises
    ------
    InputError
        If an experiment was posed with a callable, a SymPy expression or a named function.
    """
    experiment, pinned = to_saved_table(link.experiment), to_saved_table(link.pinned) if link.pinned else None
    contents = {"experiment": experiment, "pinned": pinned, "view": dict(link.view)}
    version = max(table["version"] for table in (experiment, pinned) if table)
    return pack_payload(json.dumps(contents, ensure_ascii=False, separators=(",", ":")).encode(), version)


def decode(code: str) -> Link:
    """Parse a link code. Its experiments are validated like those of a file, and no file is read.

    Parameters
    ----------
    code
        From `encode`, or from a URL.

    Returns
    -------
    Link

    Raises
    ------
    InputError
        If the code is damaged or of a later version, or needs a plugin that is missing.
    """
    data, version = unpack_payload(code), int(code.partition(".")[0])
    try:
        contents = json.loads(data)
        json.dumps(contents, ensure_ascii=False).encode()  # JSON, unlike TOML, can encode a lone surrogate
    except ValueError, RecursionError:
        raise InputError(DAMAGED_LINK_MESSAGE) from None
    match contents:
        case {"experiment": dict(experiment), "pinned": dict() | None as pinned, "view": dict(view)}:
            current = from_table(experiment, None, version)
            return Link(current, from_table(pinned, None, version) if pinned else None, view)
    raise InputError(DAMAGED_LINK_MESSAGE)


def pack_payload(data: bytes, version: int = 1) -> str:
    """Return `version` and the base 32 of the compressed `data` and its checksum.

    Base 32 survives mail and chat clients, and is compact in a QR code.
    """
    compressor = zlib.compressobj(wbits=_RAW_DEFLATE_WBITS, zdict=_PRESET_DICTIONARY)
    packed = compressor.compress(data) + compressor.flush()
    return f"{version}.{_encode_base32(packed + _compute_checksum(packed))}"


def unpack_payload(code: str) -> bytes:
    """Invert `pack_payload`. Raise InputError if `code` is corrupt, too large, or of an unknown version."""
    version, _, encoded = code.strip().upper().partition(".")
    is_supported = version in map(str, VERSIONS)
    if not is_supported and version.isdecimal() and len(version) < 4 and encoded:
        raise InputError(f"This link is of version {version}; this Kansa Lab reads links of versions 1 and 2.")
    decompressor = zlib.decompressobj(_RAW_DEFLATE_WBITS, _PRESET_DICTIONARY)
    try:
        decoded = base64.b32decode(encoded + "=" * (-len(encoded) % 8))
        packed, checksum = decoded[:-4], decoded[-4:]
        # Decoding ignores the last character's padding bits, so re-encode to detect changes in them.
        if not is_supported or checksum != _compute_checksum(packed) or _encode_base32(decoded) != encoded:
            raise ValueError
        data = decompressor.decompress(packed, MAX_FILE_BYTES + 1)
    except ValueError, zlib.error:
        raise InputError(DAMAGED_LINK_MESSAGE) from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"This link holds more than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    return data


def _encode_base32(data: bytes) -> str:
    return base64.b32encode(data).decode().rstrip("=")


def _compute_checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "big")
