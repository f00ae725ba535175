"""How the public functions treat a large model."""

import contextlib
from collections.abc import Iterator, Mapping

from contin.model.large.system import is_large, large_setting
from contin.model.model import Model
from contin.model.setting import Setting
from contin.model.values import Range


def setting_of(shown: Model, ranges: Mapping[str, Range]) -> Setting:
    return (large_setting if is_large(shown._definition) else Setting.of)(shown, ranges)


@contextlib.contextmanager
def on_one_thread(setting: Setting) -> Iterator[None]:
    """BLAS gains nothing from more at these sizes, and its rounding would depend on them."""
    if not setting.system.is_large:
        yield
        return
    import scipy.sparse.linalg  # noqa: F401  (its own copy of BLAS must be loaded by now)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
