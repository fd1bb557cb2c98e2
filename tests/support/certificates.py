"""A private CA for tests, made with the openssl command."""

import subprocess
from pathlib import Path

_NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]


def openssl(*args):
    subprocess.run(["openssl", *map(str, args)], check=True, capture_output=True)


class Authority:
    def __init__(self, folder, name="ca"):
        self.folder = Path(folder)
        self.cert, self._key = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        request = ["req", "-x509", *_NEW_KEY, "-subj", f"/CN={name}", "-keyout", self._key]
        openssl(*request, "-addext", "keyUsage=critical,keyCertSign", "-out", self.cert)

    def issue(self, name, alt_names="IP:127.0.0.1"):
        """The paths of a certificate and of its key."""
        cert, key = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        request = ["req", "-x509", *_NEW_KEY, "-subj", f"/CN={name}", "-keyout", key, "-out", cert]
        extensions = ["-addext", f"subjectAltName={alt_names}", "-addext", "basicConstraints=CA:FALSE"]
        openssl(*request, *extensions, "-CA", self.cert, "-CAkey", self._key)
        return cert, key
