"""Importing this hides from Python what Windows lacks. Libraries with a branch of their own for it load first."""

import mmap  # noqa: F401
import os
import signal
import subprocess
import sys

import portalocker  # noqa: F401
import psutil  # noqa: F401

subprocess.Popen.kill = lambda process: process.send_signal(9)  # Windows has its own
_HIDDEN = {
    os: "fork getuid geteuid killpg memfd_create pread pwrite sched_getaffinity sched_setaffinity setsid",
    signal: "SIGALRM SIGBUS SIGHUP SIGKILL SIGPIPE SIGPROF SIGUSR1 SIGUSR2 pthread_kill pthread_sigmask setitimer",
}
for module, names in _HIDDEN.items():
    for name in names.split():
        delattr(module, name)
sys.modules.update(dict.fromkeys(("fcntl", "resource", "pwd", "grp", "termios", "mpi4py", "petsc4py")))
