"""One session's state and results, and their connections to the workers and to the browser.

Data flows one way: a view calls an action of `State` or `Session`, the state changes, `Results` follows, and the views
draw. An experiment is solved once. Its `Frame` holds a `SolutionRecord`, from which any worker can compute the verdict,
the other tabs, a zoomed view or an export.
"""
