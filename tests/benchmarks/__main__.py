"""python -m tests.benchmarks [NAME ...]: print a table, and write flat rows that describe the machine."""

import argparse
import csv
import importlib
import os
import platform
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from agent.runtime.threads import ONE_THREAD

NAMES = (
    "solve",
    "hop",
    "start",
    "peers",
    "waves",
    "lbfgs",
    "rivals",
    "scale",
    "big",
    "glm",
    "cox",
    "path",
    "reading",
    "grid",
    "tables",
    "release",
    "faults",
    "soak",
    "tokens",
    "pages",
    "cost",
    "logs",
    "tuning",
    "world",
    "private",
    "living",
    "disropt",
    "sharing",
)


def machine():
    import psutil

    info = Path("/proc/cpuinfo").read_text().splitlines() if sys.platform == "linux" else []
    cpu = next((line.partition(":")[2].strip() for line in info if line.startswith("model name")), platform.machine())
    versions = {name: metadata.version(name) for name in ("stochalm", "numpy", "scipy", "pyzmq")}
    memory_gb = round(psutil.virtual_memory().total / 1e9)
    facts = {"cpu": cpu, "cores": os.cpu_count(), "memory_gb": memory_gb, "system": platform.system()}
    return facts | {"python": platform.python_version(), **versions}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)} (default: all)")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks.csv"))
    given = parser.parse_args()
    if unknown := set(given.names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()}")
    os.environ.update(ONE_THREAD)
    facts, missed = machine(), 0
    print(", ".join(f"{name} {value}" for name, value in facts.items()))
    given.out.parent.mkdir(parents=True, exist_ok=True)
    with open(given.out, "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["benchmark", "measure", "value", "unit", "at_least", "at_most", "met", "detail", *facts])
        for name in given.names or NAMES:
            with tempfile.TemporaryDirectory() as scratch:
                for row in importlib.import_module(f"tests.benchmarks.{name}").run(Path(scratch)):
                    print(f"{name:<9}{row}", flush=True)
                    writer.writerow([name, *row[:5], row.met, row.detail, *facts.values()])
                    missed += not row.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
