import gc
import weakref

import pytest

from dashboard.session.garbage import PageCollector


class Page:
    def __init__(self):
        self.self_reference = self  # a cycle, as every page is, so that only the collector can free it


@pytest.fixture
def collector():
    yield PageCollector()
    gc.unfreeze()


def open_pages(collector, count):
    pages = []
    for _ in range(count):
        collector.on_page_opened()
        pages.append(Page())
    return pages


def test_a_full_collection_visits_only_the_newest_page(collector):
    pages = open_pages(collector, 30)
    assert [item for item in gc.get_objects() if type(item) is Page] == pages[-1:]


def test_closed_pages_are_freed_once_they_are_as_many_as_the_open_ones(collector):
    pages = open_pages(collector, 30)
    alive = weakref.WeakSet(pages)
    counts = []
    for _ in range(15):
        del pages[0]
        collector.on_page_closed()
        counts.append(len(alive))
    assert counts == [30] * 14 + [15]
