"""The views of the page. Each is a small Viewer that is built from the `Session`.

A view subscribes through `state.watch` and `results.watch`, so that its exceptions do not affect other views. It
submits tasks through a `Job`. Tabs and panels are built when first opened. Surfaces are rendered in the browser, by
`assets/scripts/surface.js`.
"""
