"""The first user's search index, as an administrator sees and switches it."""

import json

from .paperknife import Paperknife
from .system import wait_until


def index_bytes(proxy: Paperknife) -> int:
    return json.loads(proxy.run("status", "--json").stdout)["users"][0]["search_index"]["bytes"]


def switch_index(proxy: Paperknife, on: bool) -> None:
    """By a reload, while the user is logged in. Switching it off waits until it is gone."""
    settings, value = proxy.users[proxy.user], "yes" if on else "no"
    if settings.get("search_index", "yes") == value:
        return
    reloads = proxy.log.count("reloaded")
    settings["search_index"] = value
    proxy.reload()
    proxy.wait_for_log("reloaded", reloads + 1)
    wait_until(lambda: on or index_bytes(proxy) == 0, "the index to be removed")
