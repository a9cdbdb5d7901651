"""Write the saved results and checkpoints that the current format version lacks, beside this file.

Run it for each new version, and after adding to that version's searches in tests/support. Never
make a released sample again: it stands for the files that users have.
"""

import contextlib
import sys
import tempfile
from pathlib import Path
from unittest import mock

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "support"))

from saved_searches_3 import RESULTS, SAMPLES  # noqa: E402
from searches import write_every_step  # noqa: E402

from wdnrel.search.saving import storage  # noqa: E402
from wdnrel.search.saving.storage import FORMAT_VERSION  # noqa: E402


def mid_run(sample, path):
    """Keep the first of a search's checkpoints that is of the sample's moment."""
    save = storage.save

    def keep(_, kind, content, protect):
        if not path.exists() and sample.moment(content):
            save(path, kind, content, protect)

    with mock.patch.object(storage, "save", keep):
        sample.run("unused.json", lambda _: path.exists())
    print(path.name, path.stat().st_size, "bytes")


if __name__ == "__main__":
    by_method = HERE / f"checkpoints_v{FORMAT_VERSION}"
    by_method.mkdir(exist_ok=True)
    results = HERE / f"results_v{FORMAT_VERSION}"
    results.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_every_step()
        for name, sample in SAMPLES.items():
            if not (by_method / f"{name}.json").exists():
                mid_run(sample, by_method / f"{name}.json")
        for name, sample in RESULTS.items():
            if not (results / f"{name}.json").exists():
                sample.run().save(results / f"{name}.json")
