// Show a notice while the server is unreachable, and reload once it responds. The page's state is in its URL.
// `channel` is the page's BrowserChannel.

const TIMEOUT_MS = 3000  // without a response, before the notice is shown
const DRAFTS_KEY = "drafts"
const probeUrl = document.querySelector('script[src*="bokeh.min.js"]').src
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds))

// A modal dialog, so that nothing behind it can be mistaken for a live control.
const notice = document.body.appendChild(document.createElement("dialog"))
notice.setAttribute("role", "alertdialog")
notice.style.cssText = `max-width: 22em; padding: 1em 1.5em; border: 2px solid #c77700; border-radius: 8px; outline: 0;
  color: inherit; background: var(--mui-palette-background-paper, Canvas); box-shadow: 0 0 0 100vmax #0008`
notice.addEventListener("cancel", (event) => event.preventDefault())
const showNotice = (heading) => {
  notice.innerHTML = `<p><b>${heading}</b></p><p>Reconnecting… The page comes back by itself, as you left it.</p>`
  if (!notice.open) notice.showModal()
}

// Drafts are text inputs that have not been submitted, so the URL does not contain them.
const findDrafts = () => [...channel.document.all_models].filter((model) => model.tags.includes("draft"))
const saveDrafts = () => {
  const texts = findDrafts().map(({data}) => [data.label, data.value_input])
  try { sessionStorage.setItem(DRAFTS_KEY, JSON.stringify(Object.fromEntries(texts))) } catch {}
}
try {
  const savedDrafts = JSON.parse(sessionStorage.getItem(DRAFTS_KEY)) ?? {}
  sessionStorage.removeItem(DRAFTS_KEY)
  for (const {data} of findDrafts()) {
    if (data.label in savedDrafts) data.setv({value: savedDrafts[data.label], value_input: savedDrafts[data.label]})
  }
} catch {}

const isServerReachable = () =>
  fetch(probeUrl, {method: "HEAD", cache: "no-store", signal: AbortSignal.timeout?.(TIMEOUT_MS)})
    .then((response) => response.ok, () => false)

let isClosed = false, isMonitoring = false, isPingRequested = false
const isUnresponsive = () => isClosed || channel.pong !== channel.ping

// A socket can be half-open, as on a suspended phone. A busy server also misses pings, but HTTP requests as well.
const monitorConnection = async () => {
  isPingRequested = true
  if (isMonitoring) return
  isMonitoring = true
  while (isPingRequested && !isUnresponsive()) {  // one ping at a time; repeat if an event occurred meanwhile
    isPingRequested = false
    channel.ping += 1
    await sleep(TIMEOUT_MS)
  }
  while (isUnresponsive()) {
    showNotice(isClosed ? "The connection to the server is lost." : "The server does not answer.")
    const reachable = await isServerReachable()
    if (reachable && !isClosed) await sleep(TIMEOUT_MS)
    if (reachable && isUnresponsive() && await isServerReachable()) {
      saveDrafts()
      return location.reload()
    }
    await sleep(500 + 1000 * Math.random())  // jitter, so that the clients do not all reconnect at once
  }
  notice.close()
  isMonitoring = false
}

let isUnloading = false
addEventListener("beforeunload", () => { isUnloading = true; setTimeout(() => { isUnloading = false }, TIMEOUT_MS) })
channel.document.on_event("connection_lost", async () => {
  isClosed = true
  if (isUnloading) await sleep(TIMEOUT_MS)  // some browsers close the socket as soon as a link is followed
  showNotice("The connection to the server is lost.")
  monitorConnection()
})
channel.properties.pong.change.connect(() => isUnresponsive() || notice.close())
for (const name of ["pointerdown", "keydown", "online", "offline", "pageshow"]) {
  addEventListener(name, monitorConnection, true)
}
document.addEventListener("visibilitychange", () => document.hidden || monitorConnection())
