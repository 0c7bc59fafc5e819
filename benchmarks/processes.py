"""What only a fresh process shows: its peak memory, and how soon Ctrl-C ends it."""

import signal
import subprocess
import sys
import time

from benchmarks.measure import row

MODELS = """
import qlib
ONE = qlib.Exponential(mean=1)
DESK = qlib.Queue(qlib.Exponential(rate=4.5), ONE, 5)
LINE = qlib.Line([ONE] * 9, [3] * 8)
RING = qlib.Network([qlib.Station(ONE)] * 3, [[0, 1, 0], [0, 0, 1], [1, 0, 0]], population=6)
CALLS = qlib.Queue(qlib.Exponential(rate=10), ONE, 10, patience=ONE)
CLASSES = qlib.Queue([qlib.Exponential(rate=0.4)] * 2, ONE, discipline="priority")
"""

# On Linux, getrusage also counts the peak of the parent, from before the child began.
PRINT_PEAK_BYTES = """
import pathlib, re, resource
status = pathlib.Path("/proc/self/status")
if status.exists():
    print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""

# The powers of ten of a short run and of a long one.
LENGTHS = {
    "a station": ("DESK", 7, 9),
    "patience": ("CALLS", 7, 8),
    "priorities": ("CLASSES", 7, 8),
    "a line": ("LINE", 6, 8),
    "a network": ("RING", 6, 8),
}


def memory() -> None:
    for name, (model, short, long) in LENGTHS.items():
        _peak_of_a_run(model, 10**5)  # compiling takes memory too, so do it beforehand
        peak = _peak_of_a_run(model, 10**short)
        row(f"Peak memory for {name}, 10^{short} customers", peak, "MB")
        row(f"for 10^{long}, over that", _peak_of_a_run(model, 10**long) / peak, "times", most=1.1)


def _peak_of_a_run(model: str, customers: int) -> float:
    return peak_megabytes(f"{MODELS}\nqlib.simulate({model}, {customers}, rng=1, progress=False)")


def peak_megabytes(program: str, folder: str | None = None) -> float:
    command = [sys.executable, "-W", "ignore", "-c", program + PRINT_PEAK_BYTES]
    return int(subprocess.check_output(command, cwd=folder).split()[-1]) / 1e6


SIMULATIONS = [f"qlib.simulate({model}, n)" for model in ("DESK", "LINE", "RING")]
REPLICATED = [f"qlib.simulate({model}, n, replications=4)" for model in ("DESK", "LINE", "RING")]
GRADIENTS = [f"qlib.gradient({model}, 'W', customers=n)" for model in ("DESK", "LINE", "RING")]

# The calls, their length n, and the most seconds that they may take to stop.
CALLS = {
    "`simulate`": (SIMULATIONS + REPLICATED, 10**10, 0.5),
    "`gradient`": (GRADIENTS, 10**10, 0.5),
    "`allocate_work`": (["qlib.allocate_work(LINE, n)"], 2 * 10**6, 0.9),
    "`optimality_gap`": (["qlib.optimality_gap(LINE, n)"], 2 * 10**6, 0.9),
    "`simulate_over_time`": (["qlib.simulate_over_time(DESK, [0, n / 4.5])"], 5 * 10**6, 0.9),
}
SHORT = 2000  # the length of a first call, which loads the kernels
PAUSES = [0.5, 1.1]  # seconds into the run


def interruption() -> None:
    for name, (calls, length, most) in CALLS.items():
        slowest = max(_seconds_to_exit(call, length, pause) for call in calls for pause in PAUSES)
        row(f"From SIGINT to exit, in {name}", slowest, "s", most=most)


def _seconds_to_exit(call: str, length: int, pause: float) -> float:
    program = f"""{MODELS}
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
n = {SHORT}
{call}
print(flush=True)
n = {length}
while True:
    {call}
"""
    command = [sys.executable, "-W", "ignore", "-c", program]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            assert child.stdout
            child.stdout.readline()
            time.sleep(pause)
            began = time.perf_counter()
            child.send_signal(signal.SIGINT)
            _, complaint = child.communicate(timeout=60)
            seconds = time.perf_counter() - began
        finally:
            child.kill()
    if b"KeyboardInterrupt" not in complaint:
        sys.exit(f"{call} ended in another way:\n{complaint.decode()}")
    return seconds
