"""Kernels are compiled once, and never run from a stale cache."""

import os
import shutil
import subprocess
import sys

import pytest
from filelock import FileLock

from tests.helpers import ROOT

CALLER = """
from kernels.compiling import entry
from kernels.inner import value

@entry
def doubled(x):
    return 2 * value(x)
"""
INNER = "from kernels.compiling import kernel\n\n@kernel\ndef value(x):\n    return x + {}\n"
# Two results, and whether this process compiled.
CALL = [
    sys.executable,
    "-c",
    "from kernels.caller import doubled as f; print(f(1.0), f(2.0), len(f.stats.cache_misses))",
]


@pytest.fixture
def package(tmp_path):
    """Two kernels in two files, beside a copy of our `compiling` and its cache."""
    (folder := tmp_path / "kernels").mkdir()
    for name in ("compiling.py", "cache.py"):
        code = (ROOT / "isacnet" / "kernels" / name).read_text()
        (folder / name).write_text(code.replace("isacnet.kernels", "kernels").replace("= 10, 60", "= 0.1, 5"))
    (folder / "caller.py").write_text(CALLER)
    (folder / "inner.py").write_text(INNER.format(1))
    return folder


def start(package, command=CALL, **more):
    given = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}
    given |= {"HOME": str(package.parent / "home"), "PYTHONDONTWRITEBYTECODE": "1"} | more
    return subprocess.Popen(command, cwd=package.parent, env=given, text=True, stdout=-1, stderr=-1)


def ended(process):
    out, err = process.communicate()
    return out.strip(), err.count("Compiling")


def test_workers_compile_once_and_a_change_in_another_file_is_seen(package):
    assert sorted(map(ended, [start(package), start(package)])) == [("4.0 6.0 0", 0), ("4.0 6.0 1", 1)]
    assert not (package.parent / "home").exists()
    (package / "inner.py").write_text(INNER.format(5))
    assert ended(start(package)) == ("12.0 14.0 1", 1)
    for stored in package.glob("__pycache__/*/*.nbc"):
        data = stored.read_bytes()
        stored.write_bytes(data[:1000] + bytes(400) + data[1400:])
    assert ended(start(package))[0] == "12.0 14.0 1"


def test_two_kinds_of_processor_compile_once_each_even_after_a_failed_write(package):
    other = {"NUMBA_CPU_NAME": "generic"}
    assert ended(start(package, **other))[0] == "4.0 6.0 1"
    over_quota = "import pathlib; pathlib.Path.write_bytes = lambda *_: open('/'); "
    assert ended(start(package, [*CALL[:2], over_quota + CALL[2]]))[0] == "4.0 6.0 1"
    assert [ended(start(package, **kind))[0][-1] for kind in ({}, other, {})] == ["1", "0", "0"]


def test_a_process_that_never_lets_go_is_named_and_passed_over(package):
    ended(start(package))
    (stored,) = package.glob("__pycache__/*/*.nbc")
    stored.unlink()
    with FileLock(f"{stored}.lock"):
        out, err = start(package).communicate()
    assert (out.strip(), "waiting for it" in err, "may be suspended" in err) == ("4.0 6.0 1", True, True)


def test_threads_that_meet_a_kernel_from_python_and_from_another_kernel_both_finish(package):
    (package / "outer.py").write_text(
        "from kernels.caller import doubled\nfrom kernels.compiling import entry\n"
        "@entry\ndef outer(x):\n    return doubled(x)\n"
    )
    script = (
        "from concurrent.futures import ThreadPoolExecutor; from kernels.outer import *;"
        "print(list(ThreadPoolExecutor(2).map(lambda f: f(1.0), [outer, doubled])))"
    )
    out, err = start(package, [*CALL[:2], script]).communicate()
    assert (out.strip(), "Another process" in err) == ("[4.0, 4.0]", False)


def test_a_disabled_compiler_is_named(package):
    assert "while NUMBA_DISABLE_JIT is set" in start(package, NUMBA_DISABLE_JIT="1").communicate()[1]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache lies elsewhere")
def test_a_folder_that_cannot_be_written_leaves_them_in_the_users_cache(package):
    # Unlike a permission, a file in the folder's place stops any user.
    (package / "__pycache__").touch()
    assert [ended(start(package)) for _ in range(2)] == [("4.0 6.0 1", 1), ("4.0 6.0 0", 0)]
    shutil.rmtree(package.parent / "home")
    (package.parent / "home").touch()
    out, err = start(package).communicate()
    assert (out.strip(), "NUMBA_CACHE_DIR" in err) == ("4.0 6.0 1", True)
