"""A real one-node Slurm for tests, cut off from the machine around it.

The daemons run in Linux namespaces of their own. There /etc/slurm and /run are private, the only
network is a private loopback, and the kernel ends every process when the first one exits. A Slurm
that is set up or running on the machine is thus neither seen nor touched.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

_PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "unshare", "nsenter", "ip")
_PACKAGES = "munge slurmctld slurmd slurm-client iproute2"
_NAMESPACES = ("--mount", "--net", "--uts", "--ipc")
_UNSHARE = ("unshare", *_NAMESPACES, "--pid", "--fork", "--kill-child", "--mount-proc")
_SECONDS_TO_START = 60

# The node claims more than the machine has, so that small jobs do not queue behind each other.
_CONFIG = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=2
StateSaveLocation=/run/slurm-state
SlurmdSpoolDir=/run/slurm-spool
NodeName=localhost NodeAddr=127.0.0.1 CPUs=6 RealMemory=256000
PartitionName=main Nodes=localhost Default=YES State=UP
"""

_FIRST_PROCESS = """
set -e
hostname localhost
ip link set lo up
# With no address but 127.0.0.1, glibc tells Slurm that there is no IPv4.
ip address add 127.0.0.2/8 dev lo
mount -t tmpfs -o mode=755 tmpfs /run
mount --bind "$1" /etc/slurm
mkdir /run/munge /run/slurm-state /run/slurm-spool
(umask 077; head -c 128 /dev/urandom > /run/munge/key)
munged --force --key-file=/run/munge/key --seed-file=/run/munge/seed --log-file=/run/munge/log
slurmctld -D &
slurmd -D &
echo ready
# Input ends when the test process closes it or dies, however that happens.
cat > /dev/null
"""


def _environment() -> dict[str, str]:
    """Without settings that would steer commands to another cluster, account or partition."""
    foreign = ("SLURM", "SBATCH_", "SRUN_", "SQUEUE_", "SINFO_", "SCANCEL_", "SACCT_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    return kept | {"PATH": f"{kept.get('PATH', os.defpath)}:/usr/sbin:/sbin"}


def problem() -> str | None:
    """Why no node can be started here, or None."""
    if sys.platform != "linux":
        return "the test node needs Linux."
    environment = _environment()
    missing = [name for name in _PROGRAMS if not shutil.which(name, path=environment["PATH"])]
    if missing or not Path("/etc/slurm").is_dir():
        return f"{', '.join(missing) or '/etc/slurm'} not found. Run `apt-get install {_PACKAGES}`."
    if os.geteuid() != 0:
        return "the test node needs root."
    trial = subprocess.run([*_UNSHARE, "true"], env=environment, capture_output=True, text=True)
    if trial.returncode:
        return f"the test node cannot be isolated here ({trial.stderr.strip()})."
    return None


@dataclass(frozen=True)
class Node:
    # Of `unshare`, which is inside all the namespaces except the one of process ids.
    pid: int

    def start(self, *command: str | Path, cwd: Path = Path("/"), **options) -> subprocess.Popen:
        """Start a command as on the login node; `options` are Popen's."""
        enter = ["nsenter", f"--target={self.pid}", *_NAMESPACES]
        enter += [f"--pid=/proc/{self.pid}/ns/pid_for_children", "env", f"--chdir={cwd}"]
        return subprocess.Popen([*enter, *command], env=_environment(), text=True, **options)

    def run(self, *command: str | Path) -> str:
        """The output of a short command, which must succeed."""
        process = self.start(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        output, errors = process.communicate(timeout=_SECONDS_TO_START)
        if process.returncode:
            raise RuntimeError(f"{command[0]} failed: {errors}")
        return output


@contextmanager
def slurm_node() -> Iterator[Node]:
    """Start the node; on leaving, end it with its jobs and all that was started on it."""
    with tempfile.TemporaryDirectory(prefix="slurm-node-") as folder:
        Path(folder, "slurm.conf").write_text(_CONFIG)
        log = Path(folder, "daemons.log")
        with (
            log.open("w") as errors,
            subprocess.Popen(
                [*_UNSHARE, "sh", "-c", _FIRST_PROCESS, "sh", folder],
                env=_environment(),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
            ) as first,
        ):
            node = Node(first.pid)
            # Before "ready", a command would still find the machine's own /etc/slurm.
            if first.stdout.readline() != "ready\n" or not _becomes_idle(node):
                raise RuntimeError(f"Slurm did not start:\n{log.read_text()}")
            yield node


def _becomes_idle(node: Node) -> bool:
    deadline = time.monotonic() + _SECONDS_TO_START
    while time.monotonic() < deadline:
        if node.run("sh", "-c", "sinfo --noheader --format=%T || true").strip() == "idle":
            return True
        time.sleep(0.2)
    return False
