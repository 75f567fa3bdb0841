"""Run `mpirun … parrve run …` so that Ctrl-C and SIGTERM end it with status 75.

On those two, Open MPI's mpirun aborts its job with status 1, but it passes SIGUSR1 on. So it is made deaf
to them, and gets SIGUSR1 in their place. A second Ctrl-C aborts the job.
"""

import ctypes
import signal
import subprocess
import sys
from contextlib import suppress

STOPPED, SETTLED = 75, (0, 2, 3)
PR_SET_PDEATHSIG = 1


def in_child() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
    if sys.platform == "linux":  # the job must not outlive a SIGKILL of this process
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)


def main() -> int:
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda number, _: received.append(number))
    launcher = subprocess.Popen(sys.argv[1:], preexec_fn=in_child)
    while launcher.poll() is None:
        if received:  # again and again, since ranks that have not started yet miss it
            launcher.send_signal(signal.SIGHUP if received.count(signal.SIGINT) > 1 else signal.SIGUSR1)
        with suppress(subprocess.TimeoutExpired):
            launcher.wait(5 if received else 0.1)
    status = launcher.returncode
    return STOPPED if received and status not in SETTLED else status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main())
