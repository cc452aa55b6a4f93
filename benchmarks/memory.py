"""The peak memory of this process."""

import resource
from pathlib import Path


def peak_bytes() -> int:
    "The largest resident size so far, with Python and the libraries."
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would give the peak of the parent process
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
