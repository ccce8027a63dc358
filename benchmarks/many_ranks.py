"""The default case on many ranks of one machine: its errors against one rank's, and the memory of all together.

    python benchmarks/many_ranks.py 16 64

Memory is the peak of the ranks' summed proportional set sizes, which counts a shared page once. It needs Linux.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

LIMIT = 600


def proportional_bytes(launcher: int) -> int:
    total = 0
    for children in Path(f"/proc/{launcher}/task").glob("*/children"):
        with suppress(OSError, TypeError):
            for child in children.read_text().split():
                total += 1024 * int(re.search(r"Pss:\s*(\d+)", Path(f"/proc/{child}/smaps_rollup").read_text())[1])
    return total


def run(ranks: int) -> tuple[dict[str, float], int]:
    with tempfile.TemporaryDirectory() as folder:
        command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "hho_mpi.run", "--output", folder]
        job, peak, deadline = subprocess.Popen(command, stdout=subprocess.DEVNULL), 0, time.monotonic() + LIMIT
        while job.poll() is None:
            peak = max(peak, proportional_bytes(job.pid))
            time.sleep(0.3)
            if time.monotonic() > deadline:
                job.terminate()
        if job.returncode:
            sys.exit(f"the run on {ranks} ranks ended with status {job.returncode}")
        return json.loads(Path(folder, "summary.json").read_text())["errors"], peak


if __name__ == "__main__":
    expected, _ = run(1)
    for ranks in map(int, sys.argv[1:]):
        errors, peak = run(ranks)
        difference = max(abs(errors[name] / expected[name] - 1) for name in expected)
        print(f"{ranks} ranks: errors differ by {difference:.0e}, {peak / 2**30:.2f} GiB in all", flush=True)
