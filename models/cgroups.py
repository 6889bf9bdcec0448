"""Linux's control groups, through which containers, Slurm and systemd limit a process.

psutil reports the whole machine, and joblib reads the CPU quota of the root group alone.
"""

from pathlib import Path, PurePosixPath

_ROOT = Path("/sys/fs/cgroup")


def folders(controller: str) -> list[Path]:
    """Where this process's groups and all above them may be, under versions 1 and 2. Each can set a limit.

    A container may see its own group at the root and not under the listed path, so some will not exist.
    """
    paths: dict[str, PurePosixPath] = {}
    for line in read(Path("/proc/self/cgroup")).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        paths |= dict.fromkeys(controllers.split(","), PurePosixPath(path.lstrip("/")))
    found = []
    for name in ("", controller):  # Version 2 has one tree, without a name.
        own = paths.get(name, PurePosixPath())
        found += [_ROOT / name / group for group in (own, *own.parents)]
    return found


def read(path: Path) -> str:
    """The text of a file, or none where there is no such file."""
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""


def positive(text: str | None) -> int | None:
    """A limit as a number. None for "max", -1, 0 and whatever else stands for no limit."""
    return int(text) or None if text and text.isdecimal() else None
