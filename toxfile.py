"""A bare `tox` runs its environments side by side, which tox.ini has no key for."""

import sys

from tox.plugin import impl
from tox.session.state import State


@impl
def tox_add_core_config(state: State) -> None:
    if not sys.argv[1:]:
        state.conf.options.parallel = 2  # the tests, and beside them one static check at a time
        state.conf.options.parallel_live = True
