"""Write the saved results and checkpoints that the current format version lacks, beside this file.

Run it for each new version, and after adding to that version's searches in tests/support. Never
make a released sample again: it stands for the files that users have.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "support"))

from saved_searches_3 import RESULTS, SAMPLES  # noqa: E402

from wdnrel.search.saving.storage import FORMAT_VERSION  # noqa: E402

if __name__ == "__main__":
    by_method = HERE / f"checkpoints_v{FORMAT_VERSION}"
    by_method.mkdir(exist_ok=True)
    results = HERE / f"results_v{FORMAT_VERSION}"
    results.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, sample in SAMPLES.items():
            if not (by_method / f"{name}.json").exists():
                sample.run(by_method / f"{name}.json", lambda news: True)
        for name, sample in RESULTS.items():
            if not (results / f"{name}.json").exists():
                sample.run().save(results / f"{name}.json")
