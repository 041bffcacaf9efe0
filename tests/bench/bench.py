"""Measures paperknife beside its peers, checks every answer, and prints a Markdown table."""

import argparse
import os
import re
import tempfile
from pathlib import Path

import body_search
import first_sync
import footprint
import neighbours
import sharing
import steady_state
from corpus import Corpus
from harness.dovecot import Dovecot
from rig import Rig

MEASUREMENTS = {measure.__name__: measure for measure in (
    first_sync.curve25519, first_sync.passphrase, first_sync.rsa, first_sync.smime,
    first_sync.after_sync, steady_state.later_lists, steady_state.downloads,
    first_sync.ordinary, first_sync.slow_link, first_sync.click,
    sharing.download_counts, neighbours.slowest_command, neighbours.during_own_sync,
    footprint.idle_sessions, footprint.slow_reader, footprint.large_encrypted, steady_state.scale,
    body_search.body_search)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds `protect`, and keeps the generated mail")
    parser.add_argument("names", nargs="*", help="some of: " + " ".join(MEASUREMENTS))
    parser.add_argument("--runs", type=int, default=3, help="of which the median is taken")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(MEASUREMENTS):
        parser.error(f"no measurement {unknown.pop()}; choose from: {' '.join(MEASUREMENTS)}")

    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{os.cpu_count()} cores, {model[1] if model else os.uname().machine}\n\n"
          "| work | paperknife | peer | result |\n| --- | --- | --- | --- |")
    corpus = Corpus(arguments.folder / "corpus", arguments.folder / "protect")
    with Dovecot() as server, tempfile.TemporaryDirectory(prefix="pk-bench-") as directory:
        rig = Rig(corpus, server, Path(directory), arguments.runs)
        for name in arguments.names or MEASUREMENTS:
            for row in MEASUREMENTS[name](rig):
                print(row, flush=True)


if __name__ == "__main__":
    main()
