"""All code that depends on the internals of Bokeh, Panel or Tornado.

pyproject.toml bounds those libraries to the tested minor release. Each workaround has a test that fails when it has no
effect, in tests/dashboard/workarounds or tests/browser/test_workarounds.py unless the table names another.

    module          purpose                                         internals
    bokeh_speed     caches defaults, to build a page faster         Bokeh's property descriptors
    busy_signal     keeps one session's callbacks from sending      the watchers of panel_material_ui's `Page`
                    messages to all
    document_lock   runs every callback under the document's lock   Panel's dispatch of browser messages
    latency         removes the debounce of a slider, and the       Panel's `_priority_changes`, Bokeh's connections
                    socket's 40 ms delay
    page_requests   lets `cli/waiting_page.py` answer requests      Panel's handler of the page
                    (tests/dashboard/cli/test_access.py)
    plot_views      lays each plot out by itself, skips unchanged   BokehJS's views, style sheets and gestures
                    styles, sizes labels, accepts slow clicks
                    (test_mechanism.py)
    scrolling       keeps scroll positions; any scrolling box that  how BokehJS lays a page out
                    holds a plot needs it (test_scrolling.py)
    slow_clients    keeps a loading page's session, and keeps its   Bokeh's sessions, Panel's stylesheet URLs
                    replacement off Panel's CDN
    prebuilt        lets `cli/prebuilt_pages.py` assign built pages    Bokeh's routes, sessions and tokens
                    (tests/dashboard/cli/test_prebuilt_pages.py)
    template        leaves out the script for WebGL                 the template of panel_material_ui
    upload          says why a file was rejected                    the messages of panel_material_ui's `FileInput`
"""
