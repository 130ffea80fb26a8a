"""Kernels are compiled once, and never run from a stale cache."""

import os
import shutil
import subprocess
import sys

import pytest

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
    """Two kernels in two files, beside a copy of our `compiling`."""
    (folder := tmp_path / "kernels").mkdir()
    shutil.copy(ROOT / "isacnet" / "kernels" / "compiling.py", folder)
    (folder / "caller.py").write_text(CALLER)
    (folder / "inner.py").write_text(INNER.format(1))
    return folder


def start(package):
    given = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}
    given |= {"HOME": str(package.parent / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.Popen(CALL, cwd=package.parent, env=given, text=True, stdout=-1, stderr=-1)


def ended(process):
    out, err = process.communicate()
    return out.strip(), err.count("Compiling")


def test_workers_compile_once_and_a_change_in_another_file_is_seen(package):
    assert sorted(map(ended, [start(package), start(package)])) == [("4.0 6.0 0", 0), ("4.0 6.0 1", 1)]
    assert not (package.parent / "home").exists()
    (package / "inner.py").write_text(INNER.format(5))
    assert ended(start(package)) == ("12.0 14.0 1", 1)
    for stored in package.glob("__pycache__/*.nb?"):
        stored.write_bytes(stored.read_bytes()[:40])
    assert ended(start(package))[0] == "12.0 14.0 1"


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache lies elsewhere")
def test_a_folder_that_cannot_be_written_leaves_them_in_the_users_cache(package):
    # Unlike a permission, a file in the folder's place stops any user.
    (package / "__pycache__").touch()
    assert [ended(start(package)) for _ in range(2)] == [("4.0 6.0 1", 1), ("4.0 6.0 0", 0)]
    shutil.rmtree(package.parent / "home")
    (package.parent / "home").touch()
    out, err = start(package).communicate()
    assert (out.strip(), "NUMBA_CACHE_DIR" in err) == ("4.0 6.0 1", True)
