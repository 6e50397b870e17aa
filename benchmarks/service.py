"""200 mortgage jobs from 20 clients on loopback, beside the library on the same cores.

Run ``python -m benchmarks.service [JOBS]``. Each job is the logit ``spe`` of the mortgage example,
with 500 draws and a seed of its own. Both sides are warmed up first. The clients share the cores
with the server, and each submits a job, polls it, fetches its result and submits the next.
"""

from __future__ import annotations

from benchmarks.harness import print_table  # isort: skip

import functools
import json
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from joblib import cpu_count

from benchmarks.service_process import ENDED, Client, Server
from sortedeffects import datasets, spe
from sortedeffects.io.bundled import bundled_path

CLIENTS, CORES, POLL_SECONDS = 20, cpu_count(), 0.25
ARGUMENTS = {
    "fm": "deny ~ black + p_irat + hse_inc + ccred + mcred + pubrec + ltv_med + ltv_high + denpmi"
    " + selfemp + single + hischl",
    "method": "logit",
    "var": "black",
}
_WARM_UP = range(-2 * CORES, 0)
_mortgage = functools.cache(datasets.mortgage)


@dataclass
class Side:
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    #: By seed.
    results: dict[int, Any] = field(default_factory=dict)
    status_seconds: list[float] = field(default_factory=list)
    #: By the number of jobs done.
    megabytes: dict[int, float] = field(default_factory=dict)


def _cpu_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def _megabytes(processes: list[psutil.Process]) -> float:
    """On Linux, a page that several processes share counts once."""
    sizes = (process.memory_full_info() for process in processes)
    return sum(getattr(size, "pss", size.rss) for size in sizes) / 1e6


def _one_call(seed: int) -> Any:
    return spe(data=_mortgage(), seed=seed, parallel=False, **ARGUMENTS)


def in_library(seeds: range) -> Side:
    with ProcessPoolExecutor(CORES) as pool:
        list(pool.map(_one_call, _WARM_UP))
        workers = psutil.Process().children(recursive=True)
        start, used = time.perf_counter(), _cpu_seconds(workers)
        results = list(pool.map(_one_call, seeds))
        side = Side(time.perf_counter() - start, _cpu_seconds(workers) - used)
    side.results = {s: json.loads(r.to_json()) for s, r in zip(seeds, results, strict=True)}
    return side


def in_service(seeds: range) -> Side:
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), token="secret") as server:
        dataset = server.client.upload(bundled_path("mortgage.csv").read_bytes())
        _load(server, dataset, _WARM_UP)
        return _load(server, dataset, seeds)


def _load(server: Server, dataset: str, seeds: range) -> Side:
    side, quarter = Side(), max(len(seeds) // 4, 1)

    def use(own_seeds: range) -> None:
        with Client(server.url, server.token) as client:
            for seed in own_seeds:
                id, status = client.submit(dataset, "spe", seed=seed, **ARGUMENTS), "queued"
                while status not in ENDED:
                    time.sleep(POLL_SECONDS)
                    asked = time.perf_counter()
                    status = client.job(id)["status"]
                    side.status_seconds.append(time.perf_counter() - asked)
                side.results[seed] = client.get(f"/v1/jobs/{id}/result").json()
                if (done := len(side.results)) % quarter == 0:
                    side.megabytes[done] = _megabytes(server.processes())

    start, used = time.perf_counter(), _cpu_seconds(server.processes())
    with ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(use, (seeds[first::CLIENTS] for first in range(CLIENTS))))
    side.seconds = time.perf_counter() - start
    side.cpu_seconds = _cpu_seconds(server.processes()) - used
    return side


def main(n_jobs: int = 200) -> None:
    seeds = range(1, n_jobs + 1)
    library, service = in_library(seeds), in_service(seeds)
    equal = sum(service.results.get(seed) == library.results[seed] for seed in seeds)
    median, slow, slowest = 1e3 * np.quantile(service.status_seconds, [0.5, 0.99, 1])
    print_table(
        ["Measure", "Library", "Service", "Service's throughput"],
        [
            [name, theirs, ours, f"{theirs / ours:.0%}"]
            for name, theirs, ours in [
                ("Seconds", library.seconds, service.seconds),
                ("CPU seconds", library.cpu_seconds, service.cpu_seconds),
            ]
        ],
    )
    print(f"Results equal to the library's: {equal} of {n_jobs}")
    print(
        f"Status calls, all answered: {len(service.status_seconds):,}; median {median:.1f} ms, "
        f"99th percentile {slow:.0f} ms, slowest {slowest:.0f} ms"
    )
    for done, megabytes in sorted(service.megabytes.items()):
        print(f"Memory of all the server's processes after {done} jobs: {megabytes:.0f} MB")
    if equal < n_jobs:
        sys.exit("Some jobs were lost, or differ from the library's.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
