"""Runs a command and prints its wall time, CPU time and peak memory as JSON: python measure.py COMMAND..."""

import glob
import json
import os
import subprocess
import sys
import threading
import time


def resident_bytes(pid):
    """Of a process and its children, on Linux. The kernel's own peak is that of the largest alone."""
    try:
        with open(f"/proc/{pid}/statm") as sizes:
            total = int(sizes.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        for path in glob.glob(f"/proc/{pid}/task/{pid}/children"):
            with open(path) as children:
                total += sum(resident_bytes(child) for child in children.read().split())
        return total
    except OSError:
        return 0


def watch():
    while True:
        samples.append(resident_bytes(child.pid))
        time.sleep(0.2)


started, samples = time.perf_counter(), []
child = subprocess.Popen(sys.argv[1:], stdout=sys.stderr)
threading.Thread(target=watch, daemon=True).start()
_, status, usage = os.wait4(child.pid, 0)
seconds = time.perf_counter() - started
peak = max([usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), *samples])
print(json.dumps({"seconds": seconds, "cpuSeconds": usage.ru_utime + usage.ru_stime, "peakBytes": peak}))
sys.exit(os.waitstatus_to_exitcode(status))
