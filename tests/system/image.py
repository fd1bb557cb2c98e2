"""A fresh Debian with Breathwatch installed. Making it is the only step that uses the network."""

import os
import shutil
import subprocess

from tests.support.outside import ROOT

RELEASES = {
    "1.0.0": "8ef9a3de4018bc712be395faca3bf889e2177ff5",
    "1.1.0": "ac9f3564f963be98994a93c97ad0313ed1decc15",
}
SUITE = os.environ.get("BREATHTEST_DEBIAN", "trixie")
"""Or `bookworm`, for Debian 12."""
# Those of a small server. What Breathwatch needs beyond them, its installer has to fetch.
PACKAGES = "systemd,systemd-sysv,dbus,udev,ca-certificates,iproute2,python3,mosquitto,mosquitto-clients"
SOURCE = ["pyproject.toml", "constraints.txt", "README.md", "LICENSE", "agent", "algorithms", "hw", "deploy"]
# Inside the machine:
CLONE, WHEELS, DEBS = "/srv/clone", "/srv/wheels", "/srv/debs"
FETCH_DEBS = f"""
    apt-get install -y -qq --download-only --reinstall mosquitto avahi-daemon
    mkdir -p {DEBS} && cd {DEBS} && mv /var/cache/apt/archives/*.deb .
    for deb in *.deb; do
        dpkg-deb --field "$deb"
        stat --printf 'Filename: %n\\nSize: %s\\n' "$deb"
        printf 'SHA256: %.64s\\n\\n' "$(sha256sum "$deb")"
    done > Packages
"""
NETWORK_VARIABLES = ("PIP_INDEX_URL", "PIP_DEFAULT_TIMEOUT", "http_proxy", "https_proxy", "no_proxy")
ATTEMPTS = 3


def make_image(folder):
    """An image that is there already only gets today's source, and is upgraded to it."""

    def bootstrap():
        shutil.rmtree(folder, ignore_errors=True)
        return _run("debootstrap", "--variant=minbase", f"--include={PACKAGES}", SUITE, folder)

    if not (folder / "usr/bin/python3").exists():
        _patiently(bootstrap)
    shutil.rmtree(folder / CLONE[1:], ignore_errors=True)
    (folder / CLONE[1:]).mkdir()
    subprocess.run(["cp", "-r", *SOURCE, "tests", folder / CLONE[1:]], cwd=ROOT, check=True)
    _patiently(lambda: _run_inside(folder, f"{CLONE}/deploy/install"))
    if not (folder / "etc/pip.conf").exists():
        _stock_up(folder)


def _stock_up(folder):
    """The booted machine has no network, so whatever it installs comes from its own disk."""
    clones = [CLONE]
    for version in filter(has_release, RELEASES):
        clones.append(clone := released_clone(version))
        (folder / clone[1:]).mkdir(exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASES[version]], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder / clone[1:]], input=archive, check=True)
    for clone in clones:
        fetch = f"""
            cp -r {clone} /tmp/source
            /opt/breathwatch/current/bin/pip wheel --quiet --wheel-dir {WHEELS} --find-links {WHEELS} \
                --constraint {clone}/constraints.txt '/tmp/source[all]' setuptools
            rm {WHEELS}/breathwatch-*
        """
        _patiently(lambda fetch=fetch: _run_inside(folder, "sh", "-ec", fetch))
    _patiently(lambda: _run_inside(folder, "sh", "-ec", FETCH_DEBS))
    (folder / "etc/apt/sources.list").write_text(f"deb [trusted=yes] file:{DEBS} ./\n")
    (folder / "etc/pip.conf").write_text(f"[global]\nno-index = true\nfind-links = {WHEELS}\n")


def released_clone(version):
    return f"/srv/release-{version}"


def has_release(version):
    return _run("git", "-C", ROOT, "cat-file", "-e", RELEASES[version]).returncode == 0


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
