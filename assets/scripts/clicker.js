// Keyboard navigation in projector mode. A presenter's clicker sends Page Up and Page Down, or the arrow keys.

const ACTIONS = {
  ArrowRight: "next", ArrowDown: "next", PageDown: "next",
  ArrowLeft: "back", ArrowUp: "back", PageUp: "back",
  Escape: "leave",
}
const KEYBOARD_CONTROLS = 'input:not([type="checkbox"]), textarea, [role="listbox"], [role="menu"], dialog'

const findClosest = (event, selector) => event.composedPath().find((element) => element.matches?.(selector))

export function render({model}) {
  const controller = new AbortController(), {signal} = controller
  model.on("remove", () => controller.abort())

  // The capture phase precedes the handlers of a focused select or tab, which would consume the arrow keys.
  addEventListener("keydown", (event) => {
    const action = ACTIONS[event.key]
    const hasModifier = event.altKey || event.ctrlKey || event.metaKey || event.shiftKey
    if (!model.wants.includes(action) || hasModifier) return
    const control = findClosest(event, KEYBOARD_CONTROLS)
    if (control) return action === "leave" && control.blur()
    event.preventDefault()
    event.stopPropagation()
    if (!event.repeat) model.send_msg(action)
  }, {signal, capture: true})

  // Blur a slider after a drag. Otherwise the clicker would move it instead of advancing to the next step.
  addEventListener("pointerdown", (event) => {
    const slider = findClosest(event, ".MuiSlider-root")?.querySelector("input"), initialValue = slider?.value
    if (!slider || !model.wants.includes("next")) return
    addEventListener("pointerup", () => setTimeout(() => slider.value !== initialValue && slider.blur()), {once: true})
  }, {signal, capture: true})
}
