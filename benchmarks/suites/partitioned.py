import atexit
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from harness import Suite, Target
from worker import memory_mb
from workloads import VARIABLES, first_cases, fitted, long_frame

FILES, CASES = 60, 50_000  # in each file, of 10 rows each
CONSTANTS = np.linspace(0, 0.9, 10)


def slopes(width):
    return np.linspace(-0.6, 0.6, width)


def piece(width, number):
    rng = np.random.default_rng(number)
    x = rng.standard_normal((width, CASES, 10))
    utility = np.tensordot(slopes(width), x, 1) + CONSTANTS
    table = long_frame(x, (utility + rng.gumbel(size=utility.shape)).argmax(1))
    return table.assign(case=table["case"] + number * CASES)


def write(folder, width, number):
    piece(width, number).to_parquet(folder / f"part.{number:02}.parquet", index=False)


def third_in_memory(width, folder):
    return pd.concat([piece(width, number) for number in range(FILES // 3)], ignore_index=True)


def parquet(width, folder):
    """Start the cluster, and have it write the files to the scratch folder."""
    import dask
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    scratch = Path.cwd()
    for name, size in [("MALLOC_TRIM_THRESHOLD_", 2**26), ("MALLOC_MMAP_THRESHOLD_", 2**23)]:
        dask.config.set({f"distributed.nanny.pre-spawn-environ.{name}": size})
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1.5GB",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=str(scratch),
    )
    client = Client(cluster)
    atexit.register(client.shutdown)
    (files := scratch / "choices").mkdir()
    client.gather([client.submit(write, files, width, number) for number in range(FILES)])
    # Given the frame itself, the harness would read all of it to find its size.
    return SimpleNamespace(client=client, frame=dd.read_parquet(files))


def first_files(files):
    return SimpleNamespace(client=files.client, frame=files.frame.partitions[:2])


def fit(width, data):
    results = fitted("ConditionalLogit", "choice ~ " + " + ".join(VARIABLES[:width]), data)
    if (np.abs(results.params - [*CONSTANTS[1:], *slopes(width)]) > 4.5 * results.bse).any():
        raise ArithmeticError("the estimates are far from the truth")
    return results.llf


def on_cluster(width, files):
    workers = set(files.client.nthreads())
    llf = fit(width, files.frame)
    if set(files.client.nthreads()) != workers:
        raise MemoryError("a worker was restarted")
    if (peak := memory_mb("VmHWM")) > 500:
        raise MemoryError(f"the client, with the scheduler, took {peak:.0f} MB in all")
    return llf


suite = Suite(
    "Conditional logit on Dask",
    "Two workers limited to 1.5 GB each. With 12 variables the data exceed that, and Dask spills "
    "to disk. The extra memory is the client's; a run fails if its whole size passes 500 MB.",
)
for width in (4, 12):
    dask = f"30,000,000 rows of Parquet, {width} variables"
    memory = f"10,000,000 rows in memory, {width} variables"
    for name, data, run, warm_up in [
        (dask, parquet, on_cluster, first_files),
        (memory, third_in_memory, fit, first_cases),
    ]:
        suite.add(name, partial(data, width), partial(run, width), problem=name, warm_up=warm_up)
    text = f"Dask, {width} variables: time per row over that in memory"
    ratio = Target(text, (dask, memory), lambda a, b: a.seconds / 3 / b.seconds, at_most=4)
    suite.targets.append(ratio)
