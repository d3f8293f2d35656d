"""The reverse of following a path: the smallest document that has the given items there."""

from pairstream.formats.documents.path_syntax import EACH, Steps


def wrapped(items: list[str], steps: Steps) -> object:
    """The last `[]` or `*` has an element for each item. Without one, the path leads to a list.

    >>> wrapped(["tea", "jam"], ("lines", EACH, "sku"))
    {'lines': [{'sku': 'tea'}, {'sku': 'jam'}]}
    """
    if not steps:
        return items
    step, rest = steps[0], steps[1:]
    if isinstance(step, str):
        return {step: wrapped(items, rest)}
    is_last_wildcard = all(isinstance(later, str) for later in rest)
    elements = [_under_keys(item, rest) for item in items] if is_last_wildcard else [wrapped(items, rest)]
    return elements if step is EACH else {str(number): one for number, one in enumerate(elements)}


def _under_keys(value: object, keys: Steps) -> object:
    for key in reversed(keys):
        value = {key: value}
    return value
