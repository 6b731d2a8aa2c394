import pytest

from dashboard.session import callback_guard


@pytest.fixture(autouse=True)
def assert_no_view_exception(caplog):
    """The page logs a view's exception and continues, so a test would not notice it otherwise."""
    yield
    assert not [record.exc_text for record in caplog.get_records("call") if record.name == callback_guard.log.name]
