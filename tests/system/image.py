"""A fresh Debian 13 with Breathwatch installed. Making it is the only step that uses the network."""

import os
import shutil
import subprocess

from tests.support.outside import ROOT

RELEASED_COMMIT = "8ef9a3de4018bc712be395faca3bf889e2177ff5"
# Those of a small server. What Breathwatch needs beyond them, its installer has to fetch.
PACKAGES = "systemd,systemd-sysv,dbus,udev,ca-certificates,python3,mosquitto,mosquitto-clients"
SOURCE = ["pyproject.toml", "constraints.txt", "README.md", "LICENSE", "agent", "algorithms", "hw", "deploy"]
# Inside the machine:
CLONE, RELEASED_CLONE, WHEELS = "/srv/clone", "/srv/released", "/srv/wheels"
NETWORK_VARIABLES = ("PIP_INDEX_URL", "PIP_DEFAULT_TIMEOUT", "http_proxy", "https_proxy", "no_proxy")
ATTEMPTS = 3


def make_image(folder):
    def bootstrap():
        shutil.rmtree(folder, ignore_errors=True)
        return _run("debootstrap", "--variant=minbase", f"--include={PACKAGES}", "trixie", folder)

    _patiently(bootstrap)
    clones = [CLONE]
    (folder / CLONE[1:]).mkdir()
    subprocess.run(["cp", "-r", *SOURCE, "tests", folder / CLONE[1:]], cwd=ROOT, check=True)
    if has_released_commit():
        clones.append(RELEASED_CLONE)
        (folder / RELEASED_CLONE[1:]).mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASED_COMMIT], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder / RELEASED_CLONE[1:]], input=archive, check=True)

    _patiently(lambda: _run_inside(folder, f"{CLONE}/deploy/install"))
    # The booted machine has no network, so its upgrades install from these.
    for clone in clones:
        fetch = f"""
            cp -r {clone} /tmp/source
            /opt/breathwatch/current/bin/pip wheel --quiet --wheel-dir {WHEELS} --find-links {WHEELS} \
                --constraint {clone}/constraints.txt '/tmp/source[all]' setuptools
            rm {WHEELS}/breathwatch-*
        """
        _patiently(lambda fetch=fetch: _run_inside(folder, "sh", "-ec", fetch))
    (folder / "etc/pip.conf").write_text(f"[global]\nno-index = true\nfind-links = {WHEELS}\n")


def has_released_commit():
    return _run("git", "-C", ROOT, "cat-file", "-e", RELEASED_COMMIT).returncode == 0


def _patiently(download):
    """A download may fail for a reason that is not the project's."""
    for _ in range(ATTEMPTS):
        if (result := download()).returncode == 0:
            return
        print(result.stdout[-5000:])
    result.check_returncode()


def _run_inside(folder, *command):
    """Not booted, and on the host's network, which it reaches in the way that the host does."""
    options = [f"--setenv={name}" for name in NETWORK_VARIABLES if name in os.environ]
    if authorities := os.environ.get("PIP_CERT") or os.environ.get("SSL_CERT_FILE"):
        options += [f"--bind-ro={authorities}:/run/host.crt", "--setenv=PIP_CERT=/run/host.crt"]
    nspawn = ["systemd-nspawn", "--quiet", "--register=no", "--keep-unit", "--pipe", "--link-journal=no"]
    return _run(*nspawn, f"--directory={folder}", *options, *command)


def _run(*command):
    return subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
