"""The delays of a model that is a Python function."""

import threading
from typing import Any

from contin.model.expressions.past import past
from contin.model.readers.python.tracer import lifted, never_copied

calls = threading.local()  # whether this thread has called `delay`
_traced = lifted(past, lambda value, lag: value)


@never_copied
def delay(value: Any, lag: Any) -> Any:
    """In a function for `Model.from_function`: the value as it was `lag` time units ago.

    The value is a state, an array of them or a formula, and the lag is a formula of parameters.
    Called with plain numbers, it returns the value, as it is at an equilibrium.
    """
    calls.is_used = True
    return _traced(value, lag)
