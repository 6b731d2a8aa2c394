"""Browser-side actions: rewrite the URL, store a long state across a reload, save a file, and reconnect."""

import math
import time
from functools import partial

from bokeh.core import properties
from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.model import DataModel
from bokeh.models import CustomJS

from core._util import ASSETS

STATE_PARAMETER = "state"
STORED = "kept."
"""The prefix of the URL's value when the state itself is in the tab's `sessionStorage`."""
MAX_CODE_LENGTH = 4000
"""Proxies commonly reject a request above 8 kB, and the URL is repeated in the headers."""
LOST = "lost"

_RECONNECT_SCRIPT = (ASSETS / "scripts" / "reconnect.js").read_text(encoding="utf-8")
_START_SCRIPT = """
const rewrite = (change) => {
  const url = new URL(location.href)
  change(url.searchParams)
  if (url.href !== location.href) history.replaceState(history.state, "", url)
}
const write = () => {
  let value = channel.code
  if (value.length > MAX_CODE_LENGTH) {
    try {
      sessionStorage.setItem(PARAMETER, value)
    } catch {
      channel.storage_full = true
    }
    value = STORED + value.slice(-8)
  }
  if (value) rewrite((query) => query.set(PARAMETER, value))
}

// After the plots are painted, and at most three times a second: Safari stops a page that rewrites its URL more often.
let timer = null, write_time = 0
channel.properties.code.change.connect(() => {
  const delay = Math.max(50, write_time + 350 - Date.now())
  timer ??= setTimeout(() => { timer = null; write_time = Date.now(); write() }, delay)
})

const opened = new URLSearchParams(location.search).get(PARAMETER) ?? ""
if (opened.startsWith(STORED)) {
  let stored = null
  try { stored = sessionStorage.getItem(PARAMETER) } catch {}
  channel.restored = stored?.endsWith(opened.slice(STORED.length)) ? stored : LOST
}
write()

const page = channel.document.roots().find((root) => root.data?.properties?.dark_theme)?.data
page?.properties.dark_theme.change.connect(() => {
  channel.dark = page.dark_theme
  rewrite((query) => channel.dark ? query.set("theme", "dark") : query.delete("theme"))
})
"""
_SAVE_SCRIPT = """
if (!cb_obj.file) return
const [name, data] = cb_obj.file
const anchor = Object.assign(document.createElement("a"), {download: name, href: URL.createObjectURL(new Blob([data]))})
anchor.click()
setTimeout(() => URL.revokeObjectURL(anchor.href), 60000)
setTimeout(() => { if (cb_obj.file?.[1] === data) cb_obj.file = null })
"""
COPY_SCRIPT = """
// By name: Panel would take a model that a widget refers to out of the document's roots.
const channel = Bokeh.documents[0].get_model_by_name("channel")
// navigator.clipboard exists only on https and localhost, and a classroom has neither.
const copy = (event) => { event.clipboardData.setData("text/plain", channel.link); event.preventDefault() }
let focused = document.activeElement
while (focused.shadowRoot?.activeElement) focused = focused.shadowRoot.activeElement
const box = Object.assign(document.createElement("textarea"), {value: channel.link, readOnly: true})
box.style.cssText = "position: fixed; top: 0; opacity: 0"
focused.after(box)
box.select()
document.addEventListener("copy", copy, {once: true})
const copied = document.execCommand("copy")
document.removeEventListener("copy", copy)
box.remove()
focused.focus()
channel.copied = copied
"""


class Activity:
    last_input_time = -math.inf
    """The `time.monotonic` of the last key or pointer press in any session, to within 3 s."""


class BrowserChannel(DataModel):
    """An invisible model in the page's document, through which the server and the page's scripts exchange values.

    The server sets `code`, `link`, `file` and `pong`. The browser sets the rest, though the server initializes `dark`,
    and sets `restored` for a prebuilt page.
    """

    code = properties.String("", help="The encoded state for the URL; empty to leave the URL unchanged.")
    link = properties.String("", help="What the copy button copies.")
    file = properties.Any(help="A name and bytes to save. The browser clears it, which frees the memory.")
    restored = properties.String("", help="The code from the tab's storage, or LOST.")
    storage_full = properties.Bool(False)
    copied = properties.Nullable(properties.Bool)
    dark = properties.Bool(False)
    ping = properties.Int(0, help="Incremented on user input or wake-up, to test the connection.")
    pong = properties.Int(0, help="The server's echo of `ping`.")

    def save_file(self, name: str, data: bytes) -> None:
        """Set `file` in a callback of its own: a held document would send only the last of several files."""
        self.document.add_next_tick_callback(partial(self.update, file=[name, data]))


def _echo_ping(channel: BrowserChannel, ping: int) -> None:
    Activity.last_input_time = time.monotonic()
    channel.pong = ping


def get_channel(document: Document) -> BrowserChannel:
    """Return the channel of `document`. The first call creates it, and must precede sending the page."""
    for root in document.roots:
        if isinstance(root, BrowserChannel):
            return root
    channel = BrowserChannel(name="channel")
    channel.js_on_change("file", CustomJS(code=_SAVE_SCRIPT))
    constants = {"PARAMETER": STATE_PARAMETER, "STORED": STORED, "MAX_CODE_LENGTH": MAX_CODE_LENGTH, "LOST": LOST}
    channel.on_change("ping", lambda attr, old, new: _echo_ping(channel, new))
    document.add_root(channel)
    document.js_on_event(DocumentReady, CustomJS(args={"channel": channel}, code=_RECONNECT_SCRIPT))
    document.js_on_event(DocumentReady, CustomJS(args={"channel": channel, **constants}, code=_START_SCRIPT))
    return channel
