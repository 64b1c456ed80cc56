"""The explorer as a whole page. This is all that the dashboard's notebook runs."""

import os
import warnings

from tmexplore.app.explorer import Explorer, explore
from tmexplore.errors import DataWarning


def dashboard() -> Explorer:
    # The Data panel shows these as notes.
    warnings.simplefilter("ignore", DataWarning)
    files = [name for name in os.environ.get("TMEXPLORE_OPEN", "").split(os.pathsep) if name]
    source = files if len(files) > 1 else next(iter(files), None)
    explorer = explore(source, root=os.environ.get("TMEXPLORE_ROOT", "."), show=False)
    explorer.widget.add_class("tmx-dashboard")
    return explorer
