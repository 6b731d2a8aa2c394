// Draw a surface on a canvas, with cells sorted back to front, and rotate it with the pointer or the arrow keys.
//
// model.scene has `shape`, the grid's size; `heights` and `shades`, base-64 floats from 0 to 1 with NaN outside the
// domain; the `palette`; three `axes`, each a name and two bounds; and a `key` of that form if the shades need one.

const BOX_HEIGHT = 0.55 // the box's height over its longer side
const LIGHT_DIRECTION = [-0.35, -0.45, 0.82]

const decodeFloats = (text) => new Float32Array(Uint8Array.from(atob(text), (char) => char.charCodeAt(0)).buffer)

// Format `value` with enough digits to distinguish the bounds of an axis of length `span`.
function formatTick(value, span) {
  if (Math.abs(value) < 2e-3 * span) return "0"
  const digits = Math.min(3 + Math.max(0, Math.floor(Math.log10(Math.abs(value) / span))), 12)
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded)
  if (size >= 1e-3 && size < 1e6) return `${rounded}`.replace("-", "−")
  const [mantissa, exponent] = rounded.toExponential().replace("+", "").split("e")
  const superscript = [...exponent].map((sign) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[sign] ?? "⁻").join("")
  return `${mantissa.replace("-", "−")} × 10${superscript}`
}

// The cells that lie in the domain, each with its corners in a box around the origin, and its shaded colour.
function buildCells(scene, box) {
  const [xCount, yCount] = scene.shape
  const heights = decodeFloats(scene.heights), shades = decodeFloats(scene.shades), cells = []
  for (let i = 0; i + 1 < xCount; i++) {
    for (let j = 0; j + 1 < yCount; j++) {
      const nodes = [[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]].filter(([a, b]) => !isNaN(heights[a * yCount + b]))
      if (nodes.length < 3) continue
      const corners = nodes.map(([a, b]) =>
        [a / (xCount - 1), b / (yCount - 1), heights[a * yCount + b]].map((fraction, k) => (fraction - 0.5) * box[k]))
      const [u, v] = [1, 2].map((n) => corners[n].map((value, k) => value - corners[0][k]))
      const normal = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]]
      const dotProduct = normal.reduce((sum, n, k) => sum + n * LIGHT_DIRECTION[k], 0)
      const brightness = 0.7 + 0.33 * Math.abs(dotProduct) / Math.hypot(...normal)
      const shade = nodes.reduce((sum, [a, b]) => sum + shades[a * yCount + b], 0) / nodes.length
      const hex = scene.palette[Math.round(Math.min(Math.max(shade || 0, 0), 1) * (scene.palette.length - 1))]
      const color = `rgb(${[1, 3, 5].map((k) => Math.round(brightness * parseInt(hex.slice(k, k + 2), 16)))})`
      cells.push({corners, color})
    }
  }
  return cells
}

export function render({model, el}) {
  const canvas = Object.assign(document.createElement("canvas"), {tabIndex: 0, role: "img"})
  canvas.ariaLabel = "A surface. Drag it, or use the arrow keys, to turn it."
  canvas.style.cssText = "position: absolute; inset: 0; width: 100%; height: 100%; cursor: grab; touch-action: pan-y"
  el.style.position = "relative"
  let azimuth = -0.6, elevation = 0.5, box = [1, 1, BOX_HEIGHT], cells = [], isPaintScheduled = false

  function paint() {
    isPaintScheduled = false
    const {axes, key, palette} = model.scene, width = canvas.clientWidth, height = canvas.clientHeight
    if (!axes || !width || !height) return
    Object.assign(canvas, {width: width * devicePixelRatio, height: height * devicePixelRatio})
    const context = canvas.getContext("2d"), style = getComputedStyle(canvas), em = parseFloat(style.fontSize)
    context.scale(devicePixelRatio, devicePixelRatio)
    Object.assign(context, {font: `${em}px ${style.fontFamily}`, textBaseline: "middle", lineJoin: "round"})
    const [cos, sin, diagonal] = [Math.cos(azimuth), Math.sin(azimuth), Math.hypot(box[0], box[1])]
    const sinElevation = Math.sin(elevation), cosElevation = Math.cos(elevation)
    const projectedHeight = diagonal * sinElevation + BOX_HEIGHT * cosElevation
    const [, zMin, zMax] = axes[2]
    const labels = [zMin, zMax].map((value) => formatTick(value, zMax - zMin))
    const indent = Math.max(3 * em, ...labels.map((text) => context.measureText(text).width - em)) // for the z axis
    const scale = Math.min((width - 4 * em - indent) / diagonal, (height - (key ? 5 : 3) * em) / projectedHeight)
    const getDepth = ([x, y]) => x * sin + y * cos
    const project = (point) => [
      (width + indent) / 2 + scale * (point[0] * cos - point[1] * sin),
      height / 2 - (key ? 1.5 : 0.5) * em - scale * (getDepth(point) * sinElevation + point[2] * cosElevation),
    ]
    const tracePath = (points) => {
      context.beginPath()
      for (const point of points) context.lineTo(...project(point))
    }
    const drawText = (text, [x, y], align) => {
      const half = context.measureText(text).width / 2
      const clampedX = align === "center" ? Math.min(Math.max(x, half), width - half) : x
      Object.assign(context, {fillStyle: style.color, textAlign: align}).fillText(text, clampedX, y)
    }

    const getBoxPoint = (...signs) => signs.map((sign, k) => sign * box[k] / 2)
    const floor = [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]].map((signs) => getBoxPoint(...signs, -1))
    const leftmost = floor.reduce((a, b) => project(a)[0] <= project(b)[0] ? a : b)
    const getZAxisPoint = (sign) => [leftmost[0], leftmost[1], sign * BOX_HEIGHT / 2]
    context.strokeStyle = "#8a8f98"
    for (const line of [floor, [getZAxisPoint(-1), getZAxisPoint(1)]]) {
      tracePath(line)
      context.stroke()
    }
    cells.sort((a, b) => getDepth(b.corners[0]) - getDepth(a.corners[0]))
    for (const {corners, color} of cells) {
      context.fillStyle = context.strokeStyle = color
      tracePath(corners)
      context.closePath()
      context.fill()
      context.stroke()
    }

    // Label each axis with its name at the midpoint and its bounds at the endpoints, outside the nearest edge.
    const [nearX, nearY] = [sin > 0 ? -1 : 1, cos > 0 ? -1 : 1], gap = 2.8 * em / scale
    axes.forEach(([name, low, high], k) => {
      for (const [sign, text] of [[-1, formatTick(low, high - low)], [0, name], [1, formatTick(high, high - low)]]) {
        if (k === 2) {
          const [x, y] = project(getZAxisPoint(sign))
          drawText(text, [x - 0.4 * em, y - (sign < 0 ? 0.5 * em : 0)], "right")
        } else {
          const labelPoint = k
            ? getBoxPoint(nearX * (1 + gap / box[0]), 0.92 * sign, -1)
            : getBoxPoint(0.92 * sign, nearY * (1 + gap / box[1]), -1)
          const [x, y] = project(labelPoint)
          drawText(text, [x, y + 0.3 * em], "center")
        }
      }
    })
    if (key) {
      const [name, low, high] = key, [left, length, y] = [width / 2 - 3 * em, 11 * em, height - 0.8 * em]
      palette.forEach((color, k) => Object.assign(context, {fillStyle: color})
        .fillRect(left + length * k / palette.length, y - 0.4 * em, length / palette.length + 0.5, 0.8 * em))
      drawText(`${name}   ${formatTick(low, high - low)}`, [left - 0.4 * em, y], "right")
      drawText(formatTick(high, high - low), [left + length + 0.4 * em, y], "left")
    }
  }

  function repaint() {
    if (!isPaintScheduled) requestAnimationFrame(paint)
    isPaintScheduled = true
  }

  function rebuild() {
    if (!model.scene.axes) return
    const sides = model.scene.axes.slice(0, 2).map(([, low, high]) => high - low)
    box = [...sides.map((side) => Math.max(side / Math.max(...sides), 0.3)), BOX_HEIGHT] // a thin domain is widened
    cells = buildCells(model.scene, box)
    repaint()
  }

  function rotate(right, down) {
    azimuth += right
    elevation = Math.min(Math.max(elevation + down, 0.05), Math.PI / 2)
    repaint()
  }

  let lastEvent = null
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId)
    lastEvent = event
  }
  canvas.onpointermove = (event) => {
    if (!canvas.hasPointerCapture(event.pointerId)) return
    rotate((event.clientX - lastEvent.clientX) / 120, (event.clientY - lastEvent.clientY) / 160)
    lastEvent = event
  }
  canvas.onkeydown = (event) => {
    const step = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1]}[event.key]
    if (!step) return
    event.preventDefault()
    rotate(0.15 * step[0], 0.1 * step[1])
  }
  const resizeObserver = new ResizeObserver(repaint), themeObserver = new MutationObserver(repaint)
  resizeObserver.observe(canvas)
  themeObserver.observe(document.documentElement, {attributes: true})
  model.on("remove", () => [resizeObserver, themeObserver].forEach((observer) => observer.disconnect()))
  model.on("scene", rebuild)
  rebuild()
  return canvas
}
