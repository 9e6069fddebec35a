"""Peak memory and processor time of `sparseid fit` on long CSV and Parquet files, with 40 candidates.

    python benchmarks/long_file.py [ROWS ...]

Needs Linux or macOS, and about 1.5 GB of temporary disk space for 10 million rows.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

TRUE_TERMS = {"y[k-1]", "y[k-2]", "u[k-7]"}


def write_logs(folder, rows):
    """The same log as log.csv and log.parquet: y[k] = 1.2y[k-1] - 0.35y[k-2] + 0.2u[k-7] + w[k]."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet
    from scipy.signal import lfilter

    rng = np.random.default_rng(0)
    u = rng.normal(size=rows).round(6)
    y = lfilter([1], [1, -1.2, 0.35], lfilter([0] * 7 + [0.2], [1], u) + rng.normal(0, 0.05, rows)).round(6)
    table = pa.table({"time": np.arange(rows) / 1000, "u": u, "y": y})
    pyarrow.csv.write_csv(table, folder / "log.csv")
    pyarrow.parquet.write_table(table, folder / "log.parquet", row_group_size=rows)  # the hardest layout to stream


def measure(file):
    """The peak memory in MB and the processor seconds of one whole process, after checking its answer."""
    flags = ["--output", "y", "--input", "u", "--lags", "20", "--no-constant", "--json"]
    command = [sys.executable, "-c", "from sparseid.cli import main; main()", "fit", file, *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        answer = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    terms = set(json.loads(answer)["outputs"]["y"]["terms"])
    if terms != TRUE_TERMS:
        sys.exit(f"Wrong terms from {file.name}: {sorted(terms)}")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, usage.ru_utime + usage.ru_stime


def main():
    print(f"{'rows':>12} {'format':>9} {'file MB':>8} {'peak MB':>8} {'CPU s':>6}")
    for rows in map(int, sys.argv[1:] or [1_000_000, 10_000_000]):
        with tempfile.TemporaryDirectory() as folder:
            # In a process of its own, since a child's peak memory starts from that of its parent.
            writer = multiprocessing.Process(target=write_logs, args=(Path(folder), rows))
            writer.start()
            writer.join()
            for file in sorted(Path(folder).iterdir()):
                peak, seconds = measure(file)
                print(f"{rows:12,} {file.suffix[1:]:>9} {file.stat().st_size / 1e6:8.0f} {peak:8.0f} {seconds:6.1f}")


if __name__ == "__main__":
    main()
