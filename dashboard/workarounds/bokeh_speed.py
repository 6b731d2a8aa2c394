"""Cache the defaults that Bokeh otherwise recomputes for each property of each model of each page.

A page has some 300 models, and the server builds one page at a time. Bokeh has no option for this. Only per-class
values are cached, and tests/dashboard/views/test_page.py checks that the page is the same either way.
"""

from functools import wraps
from typing import Any

from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.settings import settings

_IMMUTABLE = (type(None), bool, int, float, str)


def cache_property_defaults() -> None:
    """Call once, before the first page."""
    settings.perform_error_diagnostics = False  # of callbacks' signatures, which are Panel's own
    settings.perform_document_validation = False
    is_unstable, get_default = PropertyDescriptor.has_unstable_default, PropertyDescriptor.instance_default
    unstable_flags: dict[tuple[Any, type], bool] = {}  # whether each model gets its own default, such as an empty list
    defaults: dict[tuple[Any, type], Any] = {}

    @wraps(is_unstable)
    def has_unstable_default(descriptor: Any, model: Any) -> bool:
        if (key := (descriptor, type(model))) not in unstable_flags:
            unstable_flags[key] = is_unstable(descriptor, model)
        return unstable_flags[key]

    @wraps(get_default)
    def instance_default(descriptor: Any, model: Any) -> Any:
        if descriptor.name in (model.themed_values() or ()):
            return get_default(descriptor, model)
        if (key := (descriptor, type(model))) in defaults:
            return defaults[key]
        default = get_default(descriptor, model)
        if type(default) in _IMMUTABLE and not has_unstable_default(descriptor, model):
            defaults[key] = default
        return default

    PropertyDescriptor.has_unstable_default = has_unstable_default
    PropertyDescriptor.instance_default = instance_default
