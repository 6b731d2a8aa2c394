"""Worker processes, a fair queue and a cache, which all clients of one server share. Nothing here imports Panel.

A worker that dies is replaced, and its clients are notified. Workers exit with the server, though on macOS or Windows a
busy one first finishes its LAPACK call. `schedule` decides what runs when.
"""

from dashboard.workers.limits import Limits
from dashboard.workers.pool import Pool, PoolClient, Statistics
from dashboard.workers.schedule import RESTART_SECONDS
from dashboard.workers.tasks import Done, Event, Failed, Part, Progress, Task
