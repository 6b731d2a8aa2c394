import asyncio
from types import SimpleNamespace

from dashboard.cli import admission


def test_builds_are_ordered_interleaved_with_other_work_and_not_blocked_by_a_failure(monkeypatch):
    monkeypatch.setattr(admission, "_BUILD_TIMEOUT", 0.05)
    events = []

    async def create_session(handler, index):
        context = SimpleNamespace(session=None)
        await handler.on_session_created(context)
        events.append(f"page {index}")
        asyncio.get_running_loop().call_later(0.001, events.append, "other work")
        context.session = None if index == 1 else "built"

    async def create_sessions():
        handler = admission.AdmissionHandler(admission.AdmissionQueue())
        await asyncio.wait_for(asyncio.gather(*(create_session(handler, index) for index in range(3))), 30)

    asyncio.run(create_sessions())
    assert events[:5] == ["page 0", "other work", "page 1", "other work", "page 2"]
