"""Runs pytest once more, with mounts of its own and a network that has only its loopback device.

Tests that are meant for that place set `__test__ = IS_INSIDE`, so that they run nowhere else.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Optional

import pytest

from .system import PATIENCE, run

_OUTSIDE = "PAPERKNIFE_OUTER_NAMESPACES"
_NAMESPACES = {os.readlink(f"/proc/self/ns/{kind}") for kind in ("net", "mnt")}
IS_INSIDE = _OUTSIDE in os.environ and _NAMESPACES.isdisjoint(os.environ[_OUTSIDE].split())

_FOREIGN_SETTINGS = re.compile(r"(?i).*_proxy|SSL_CERT_.*|CURL_CA_BUNDLE|RES_OPTIONS|LOCALDOMAIN")


def run_inside(tests: str, tmp_path: Path, address: Optional[str] = None,
               path: Optional[str] = None) -> None:
    """Runs these tests in a new namespace, and fails if they do. Skips if none can be made.

    The loopback device also gets `address`, which has a prefix length. `path` replaces PATH.
    """
    setup = "ip link set lo up" + (f" && ip address add {address} dev lo" if address else "")
    as_user = [] if os.getuid() == 0 else ["--map-current-user", "--keep-caps"]
    enter = ["unshare", "--net", "--mount", *as_user, "sh", "-c", f'{setup} && exec "$@"', "sh"]
    environment = {name: value for name, value in os.environ.items()
                   if not _FOREIGN_SETTINGS.fullmatch(name)}
    environment[_OUTSIDE] = " ".join(_NAMESPACES)
    environment["PATH"] = path or os.environ["PATH"] + ":/usr/sbin:/sbin"
    try:
        run(*enter, "true", env=environment)
    except (OSError, RuntimeError) as error:
        pytest.skip(f"needs a network namespace, unshare and ip: {error}")
    done = subprocess.run([*enter, sys.executable, "-m", "pytest", "-p", "no:cacheprovider",
                           "--tb=short", f"--basetemp={tmp_path}/inside", tests],
                          env=environment, capture_output=True, text=True, timeout=5 * PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
