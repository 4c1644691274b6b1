"""Running a scan's points in lanes. A lane is a run of neighbours that one worker takes in
order, so that each starts from the last."""

import gc
import os
import tempfile
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transcribe.errors import InputError

if TYPE_CHECKING:
    from transcribe.direct.nlp import EditableNLP

Point = dict[str, float]
Result = dict[str, Any]
LOST = "worker lost"
_WORTH_SHARING = 8  # points; a worker that takes some over has to start cold
_MODELS: dict[tuple[str, int], "EditableNLP"] = {}  # on a worker: the last model of each lane
_last_collection = time.monotonic()


@dataclass(frozen=True, eq=False)
class Task:
    source: dict[str, Any]
    building: dict[str, Any]
    solving: dict[str, Any]
    name: str = field(default_factory=lambda: uuid.uuid4().hex)


def solve_point(task: Task, lane: int, point: Point) -> Result:
    from transcribe.direct.nlp import EditableNLP
    from transcribe.problem.statement import Statement

    _collect_garbage()
    nlp = _MODELS.pop((task.name, lane), None)
    for stale in [key for key in list(_MODELS) if key[0] != task.name]:
        _MODELS.pop(stale, None)
    try:
        if nlp:
            nlp.set(**point)
            solution = nlp.solve(**task.solving)
        if not (nlp and solution.success):  # a failure must not be the fault of its neighbour
            problem = Statement.from_source(task.source, Path()).replace(point)
            nlp = EditableNLP(problem, **task.building)
            solution = nlp.solve(**task.solving)
    except InputError as refusal:
        return {"objective": None, "status": "bad input", "message": str(refusal)}
    if not solution.success:
        return {"objective": None, "status": solution.status, "message": solution.message}
    _MODELS[task.name, lane] = nlp
    cautions = " ".join(solution.warnings)
    return {"objective": solution.objective, "status": solution.status, "message": cautions}


def _collect_garbage() -> None:
    """A point leaves a few large arrays in reference cycles. Python counts objects and not bytes,
    so it would let them pile up."""
    global _last_collection
    if time.monotonic() - _last_collection > 3:
        gc.collect()
        _last_collection = time.monotonic()


def run(
    task: Task, points: list[Point], jobs: int, scheduler: Any
) -> Iterator[tuple[Point, Result]]:
    """The results as they finish."""
    with ExitStack() as stack:
        if scheduler is not None:
            yield from _in_lanes(task, points, _cluster(scheduler, stack))
        elif jobs > 1 and len(points) > 1:
            yield from _in_lanes(task, points, [lambda: _process(stack)] * min(jobs, len(points)))
        else:
            stack.callback(_MODELS.pop, (task.name, 0), None)
            yield from ((point, solve_point(task, 0, point)) for point in points)


def _in_lanes(
    task: Task, points: list[Point], makers: list[Callable[[], Executor]]
) -> Iterator[tuple[Point, Result]]:
    cuts = [len(points) * lane // len(makers) for lane in range(len(makers) + 1)]
    lanes = [deque(points[start:stop]) for start, stop in zip(cuts, cuts[1:], strict=False)]
    workers = [make() for make in makers]
    running: dict[Future[Result], tuple[int, Point]] = {}

    def feed(lane: int) -> None:
        longest = max(lanes, key=len)
        if not lanes[lane] and len(longest) >= _WORTH_SHARING:
            lanes[lane].extendleft([longest.pop() for _ in range(len(longest) // 3)])
        if lanes[lane]:
            point = lanes[lane].popleft()
            running[workers[lane].submit(solve_point, task, lane, point)] = lane, point

    for lane in range(len(lanes)):
        feed(lane)
    while running:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            lane, point = running.pop(future)
            try:
                result = future.result()
            except Exception as error:  # most often a worker that ran out of memory
                message = f"{type(error).__name__}: run the scan again to retry this point."
                result = {"objective": None, "status": LOST, "message": message}
                workers[lane] = makers[lane]()
            feed(lane)
            yield point, result


def _process(stack: ExitStack) -> Executor:
    from loky import ProcessPoolExecutor

    # A worker that is killed cannot remove its own temporary files.
    scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    env = {"OPENBLAS_NUM_THREADS": "1", "TMPDIR": scratch}
    pool = ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),), env=env)
    stack.push(lambda error, *_: pool.shutdown(kill_workers=error is not None))
    return pool


def _follow(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that is killed."""
    import signal

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def _cluster(scheduler: Any, stack: ExitStack) -> list[Callable[[], Executor]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler", "Dask is not installed. To install it: pip install 'dask[distributed]'."
        ) from None
    try:
        client = scheduler
        if not isinstance(scheduler, Client):
            client = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
        client.wait_for_workers(1, timeout=120)
    except (OSError, ValueError) as error:
        raise InputError(
            "scheduler", f"no worker answers there ({error}). Check the address."
        ) from None
    return [
        lambda home=home: client.get_executor(workers=[home], allow_other_workers=True, pure=False)  # type: ignore[misc]
        for home in client.nthreads()
    ]
