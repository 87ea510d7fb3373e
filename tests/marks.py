import pytest


def cases(values, is_quick):
    """The parameters of a test, each marked as slow unless `is_quick` takes it."""
    rows = (value if isinstance(value, tuple) else (value,) for value in values)
    return [pytest.param(*row, marks=() if is_quick(*row) else pytest.mark.slow) for row in rows]
