"""How much memory a benchmark's process has used."""

import sys
from pathlib import Path

import psutil


def peak_memory() -> int:
    "The most bytes that this process has held so far, with Python and the libraries."
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    if (status := Path("/proc/self/status")).exists():  # Linux's `getrusage` inherits the parent's
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
