"""What small jobs cost beyond their work: threads on a busy machine, and starting the command."""

import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import seconds, table
from benchmarks.recognition import traffic
from sklearn_dyntex import DynamicTextureClassifier, LinearDynamicTexture

RIVALS = 4


def against_one_thread(job: Callable[[], object]) -> float:
    """Alternate the two settings, so that both meet the same load."""
    times = np.zeros(2)
    for _ in range(3):
        times[0] += seconds(job, 1)
        with threadpool_limits(1):
            times[1] += seconds(job, 1)
    return float(times[0] / times[1])


def python(*arguments: str) -> float:
    return seconds(lambda: subprocess.run([sys.executable, *arguments], capture_output=True), 3)


def run(data: Path) -> None:
    clips, labels, *_ = traffic(data, step=10)
    jobs = {
        "`DynamicTextureClassifier().fit`": lambda: DynamicTextureClassifier().fit(clips, labels),
        '`LinearDynamicTexture("cv").fit`': lambda: [
            LinearDynamicTexture("cv").fit(X) for X in clips[:4]
        ],
    }
    idle = [against_one_thread(job) for job in jobs.values()]
    with ExitStack() as rivals:
        for _ in range(RIVALS):
            spin = "import time\nend = time.time() + 300\nwhile time.time() < end: pass"
            rivals.callback(
                rivals.enter_context(subprocess.Popen([sys.executable, "-c", spin])).kill
            )
        busy = [against_one_thread(job) for job in jobs.values()]
    table(
        "Time with default BLAS threads / with one",
        ("job on traffic clips", "idle", f"beside {RIVALS} busy processes"),
        zip(jobs, idle, busy, strict=True),
    )
    start = python("-m", "sklearn_dyntex", "--help") / python("-c", "import sklearn.base")
    table("Starting", ("measure", "ratio"), [("`dyntex --help` / `import sklearn.base`", start)])
