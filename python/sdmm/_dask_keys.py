"""The folder of a Dask cluster's user key and files, which must not outlive its process."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

from ._dask_plugin import make_identity

# The program that removes the folder. It watches its parent and not a pipe,
# which a forked child would keep open.
_JANITOR = """
import os, shutil, sys, time
while os.getppid() == int(sys.argv[1]):
    time.sleep(0.5)
shutil.rmtree(sys.argv[2], ignore_errors=True)
"""


class KeyFolder:
    """A private temporary folder, which a small process removes if this one is killed."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="sdmm-"))
        self._key_descriptor: int | None = None
        self._janitor = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _JANITOR, str(os.getpid()), self.path],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def make_user(self) -> str:
        """Makes the user's key, and returns its certificate.

        Where it can, the key moves into memory, since the janitor may be killed too.
        """
        certificate = make_identity("user", self.path)
        key = self.path / "user.key"
        if hasattr(os, "memfd_create") and os.path.exists("/proc/self/fd"):
            self._key_descriptor = os.memfd_create("sdmm-user")
            os.fchmod(self._key_descriptor, 0o600)
            os.write(self._key_descriptor, key.read_bytes())
            key.unlink()
            key.symlink_to(f"/proc/{os.readlink('/proc/self')}/fd/{self._key_descriptor}")
        return certificate

    def keep(self, text: str, ending: str) -> Path:
        """Returns a file that holds `text`, and is named after it.

        So no file is ever rewritten while another thread's job may be reading it.
        """
        path = self.path / f"{uuid.uuid5(uuid.NAMESPACE_OID, text).hex}.{ending}"
        if not path.exists():
            path.write_text(text)
        return path

    def destroy(self) -> None:
        """Removes the folder and the key, and ends the janitor."""
        shutil.rmtree(self.path, ignore_errors=True)
        if self._key_descriptor is not None:
            os.close(self._key_descriptor)
        self._janitor.kill()
        self._janitor.wait()
