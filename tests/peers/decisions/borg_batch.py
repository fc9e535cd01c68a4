"""Fills a new borg repository and runs many borg commands on it, in one process: starting borg is slow.

Reads the JSON file that its argument names. Ends each command's log, on stderr, with a form feed.
"""

import functools
import json
import os
import sys
import time
from datetime import datetime
from pathlib import Path
from unittest.mock import patch

from borg.archive import Statistics
from borg.archiver import Archiver
from borg.cache import Cache
from borg.helpers import Manifest
from borg.repository import Repository

archiver = Archiver()
archiver.build_parser = functools.cache(archiver.build_parser)


def borg(*args: str) -> None:
    if archiver.run(archiver.parse_args(list(args))) != 0:
        sys.exit(f"borg failed: {args}")


def add_empty_archives(archives: list[tuple[str, str]]) -> None:
    with Repository(os.environ["BORG_REPO"], exclusive=True) as repository:
        manifest, key = Manifest.load(repository, Manifest.NO_OPERATION_CHECK)
        with Cache(repository, key, manifest) as cache:
            for name, utc in archives:
                fields = {"version": 1, "name": name, "time": utc, "items": [], "cmdline": [], "hostname": "web"}
                data = key.pack_and_authenticate_metadata(fields, context=b"archive")
                cache.add_chunk(key.id_hash(data), data, Statistics())
                manifest.archives[name] = (key.id_hash(data), utc)
            manifest.write()
            repository.commit(compact=False)
            cache.commit()


job = json.loads(Path(sys.argv[1]).read_text())
borg("init", "--encryption=none")
add_empty_archives(job["archives"])
for run in job["runs"]:
    os.environ["TZ"] = run["zone"]
    time.tzset()
    # borg has no option that sets the time from which --keep-within counts.
    with patch("borg.helpers.misc.datetime") as clock:
        clock.now.return_value = datetime.fromisoformat(run["now"])
        borg(*run["args"])
    print("\f", file=sys.stderr)
