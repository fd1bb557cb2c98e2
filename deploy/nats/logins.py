#!/usr/bin/env python3
"""Writes the logins of a NATS cluster, with the rights that Mosquitto's ACL gives the same names.

NATS has no pattern for "a user's own topics", so each bed needs an entry. Each new name gets a random
password, which is printed once, after the name. Known names keep theirs, and get their rights anew.
"""

import argparse
import ctypes
import json
import os
import re
import secrets
import sys
from pathlib import Path

SHIPPED_ACL = Path(__file__).resolve().parents[1] / "mosquitto" / "breathwatch.acl"
NAME = re.compile(r"(?!all$)[a-z0-9][a-z0-9_-]{0,63}", re.IGNORECASE | re.ASCII)
RULE = re.compile(r"(pattern|topic)\s+(read|write|readwrite)\s+((?:[\w/+#-]|%u)+)", re.ASCII)
BCRYPT_COST = 4
"""The lowest. Nobody guesses 128 random bits, and a node checks thousands of logins when another dies."""

Rules = dict[str | None, list[tuple[str, str]]]
"""(access, topic filter) by user. Those of None are for everyone."""


def read_acl(path: Path) -> Rules:
    rules: Rules = {None: []}
    user = None
    for number, line in enumerate(map(str.strip, path.read_text(encoding="utf-8-sig").splitlines()), 1):
        if named := re.fullmatch(r"user\s+(\S+)", line):
            user = named[1]
        elif (rule := RULE.fullmatch(line)) and (user or rule[1] == "pattern"):
            rules.setdefault(user if rule[1] == "topic" else None, []).append((rule[2], rule[3]))
        elif line and not line.startswith("#"):
            sys.exit(f"{path}, line {number}: NATS takes only read and write rules, by pattern or by user.")
    return rules


def permissions(name: str, rules: Rules) -> dict[str, dict[str, list[str]]]:
    def subjects(access: str) -> dict[str, list[str]]:
        allowed: list[str] = []
        for granted, topic in rules[None] + rules.get(name, []):
            if access in granted:
                subject = topic.replace("%u", name).translate(str.maketrans("/+#", ".*>"))
                # In MQTT, a/# takes in a itself.
                allowed += dict.fromkeys([subject, subject.removesuffix(".>")])
        # To NATS, an empty list allows everything.
        return {"allow": allowed} if allowed else {"deny": [">"]}

    return {"publish": subjects("write"), "subscribe": subjects("read")}


def bcrypt(password: str) -> str:
    """By the system's libcrypt, so that a broker's machine needs nothing installed."""
    library = ctypes.CDLL("libcrypt.so.1")
    library.crypt_gensalt.restype = library.crypt.restype = ctypes.c_char_p
    salt = library.crypt_gensalt(b"$2b$", ctypes.c_ulong(BCRYPT_COST), None, 0)
    hashed: bytes = library.crypt(password.encode(), salt)
    return hashed.decode()


def read_hashes(path: Path) -> dict[str, str]:
    if not path.exists():
        return {}
    try:
        return {login["user"]: login["password"] for login in json.loads(path.read_bytes())["users"]}
    except (ValueError, LookupError, TypeError):
        sys.exit(f"{path} is not a file that this script wrote: restore it, or name another.")


def write(path: Path, hashes: dict[str, str], rules: Rules) -> None:
    only_mqtt = {"allowed_connection_types": ["MQTT"]}
    logins = [
        json.dumps({"user": name, "password": hashed, **only_mqtt, "permissions": permissions(name, rules)})
        for name, hashed in hashes.items()
    ]
    draft = path.with_name(f"{path.name}.new")
    draft.write_text('{"users": [\n' + ",\n".join(logins) + "\n]}\n")
    draft.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="logins.conf, which is made if it is not there")
    parser.add_argument("names", nargs="*", metavar="NAME", help="a bed's device id, or a user in the ACL")
    parser.add_argument("--acl", type=Path, default=SHIPPED_ACL, help="by default, the one that is shipped")
    parser.add_argument("--remove", action="store_true", help="take these names out")
    options = parser.parse_intermixed_args()
    rules, hashes = read_acl(options.acl), read_hashes(options.file)
    passwords = {}
    for name in dict.fromkeys(options.names):
        if not NAME.fullmatch(name):
            parser.error(f"{name!r} is no device id: use up to 64 letters, digits, - and _, and not 'all'")
        if options.remove:
            if not hashes.pop(name, None):
                parser.error(f"{options.file} has no login {name}")
        elif name not in hashes:
            passwords[name] = secrets.token_hex(16)
            hashes[name] = bcrypt(passwords[name])
    if not hashes:
        parser.error("with no login at all, NATS would let anyone in: name at least one")
    os.umask(0o077)
    write(options.file, hashes, rules)
    for name, password in passwords.items():
        print(name, password)


if __name__ == "__main__":
    try:
        main()
    except OSError as error:
        sys.exit(f"Nothing was changed: {error}")
