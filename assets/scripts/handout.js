// Replay a handout's states. The payload is base64-encoded gzip of JSON with the keys:
//   plots   for each figure, its container's id (`place`) and its Bokeh `item`;
//   states  for each position of the sliders, the `texts` by their elements' ids, and the events for each of the
//           visible `plots`, all as indices into
//   table   the values themselves.

const bytes = Uint8Array.from(atob(document.getElementById("states").textContent), (char) => char.charCodeAt(0))
const {plots, states, table} = await new Response(
  new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json()

for (const plot of plots) {
  plot.element = document.getElementById(plot.place).appendChild(document.createElement("div"))
  const views = await Bokeh.embed.embed_item(plot.item, plot.element)
  plot.document = [...views.roots][0].model.document
  plot.applied = []
}

const sliders = [...document.querySelectorAll("input[type=range]")]

function renderState() {
  let stateIndex = 0
  for (const slider of sliders) {
    const labels = JSON.parse(slider.dataset.labels)
    slider.ariaValueText = slider.nextElementSibling.textContent = labels[slider.valueAsNumber]
    stateIndex = stateIndex * labels.length + slider.valueAsNumber
  }
  const state = states[stateIndex]
  for (const [id, index] of Object.entries(state.texts)) document.getElementById(id).innerHTML = table[index]
  plots.forEach((plot, plotIndex) => {
    const eventIndices = state.plots[plotIndex]
    plot.element.hidden = !eventIndices
    if (!eventIndices) return
    const events = eventIndices.filter((index, k) => index !== plot.applied[k]).map((index) => table[index])
    plot.document.apply_json_patch({events})
    plot.applied = eventIndices
  })
}

for (const slider of sliders) slider.addEventListener("input", renderState)
renderState()
