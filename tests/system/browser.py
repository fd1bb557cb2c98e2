"""Run in the booted machine: browser.py URL [FIELD=VALUE...]. With fields, it fills in the page's form.

It trusts only the box's own certificate, keeps its cookies between runs, and prints where it ends up.
"""

import contextlib
import re
import ssl
import sys
from http.cookiejar import LWPCookieJar
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, HTTPSHandler, build_opener


def main(url, *fields):
    cookies = LWPCookieJar("/root/cookies")
    with contextlib.suppress(FileNotFoundError):
        cookies.load()
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # A box that is no home has no certificate, and serves plain HTTP.
    with contextlib.suppress(FileNotFoundError):
        tls.load_verify_locations("/etc/breathwatch/home.crt")
    opener = build_opener(HTTPSHandler(context=tls), HTTPCookieProcessor(cookies))
    try:
        reply = opener.open(url)
        if fields:
            form = {"csrf": re.search(r'csrf(?:" value)?="(\w+)"', reply.read().decode())[1]}
            form |= dict(field.split("=", 1) for field in fields)
            reply = opener.open(form.pop("action", url), urlencode(form).encode())
    except HTTPError as error:
        reply = error
    cookies.save()
    print(reply.status, reply.url, reply.read().decode(), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
