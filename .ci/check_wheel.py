"""Fail if the wheel lacks a file of the package, such as a page template, or holds a kernel."""

import sys
import zipfile
from pathlib import Path

packaged = set(zipfile.ZipFile(sys.argv[1]).namelist())
expected = {
    path.as_posix()
    for path in Path("cmccodec").rglob("*")
    if path.is_file() and path.suffix not in {".pyc", ".so"} and not path.match("dsp/*.c")
}
if lacking := expected - packaged:
    sys.exit(f"the wheel lacks {sorted(lacking)}")
if any(name.endswith(".so") for name in packaged):
    sys.exit("the wheel was to be built without a compiler, yet holds a kernel")
