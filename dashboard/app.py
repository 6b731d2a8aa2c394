"""The dashboard: `panel serve dashboard/app.py`. Panel runs this file once for each session."""

import sys
from pathlib import Path

if (root := str(Path(__file__).resolve().parent.parent)) not in sys.path:
    sys.path.append(root)  # a clone that is not installed

import panel as pn

from dashboard.session.access import is_client_allowed
from dashboard.tasks.pool import get_shared_pool
lazy from dashboard.views.access_notice import reject_client
lazy from dashboard.views.layout import build_page

if is_client_allowed(pn.state.curdoc.session_context.request):
    get_shared_pool()  # the first worker warms up while the views are imported
    build_page().servable()
else:
    reject_client()
