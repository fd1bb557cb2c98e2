"""Run in the booted machine: a notification service that prints its Apprise URL, and then each message."""

import itertools
import json
import time

from tests.support.phones import Service

if __name__ == "__main__":
    with Service() as service:
        print(service.url(), flush=True)
        for index in itertools.count():
            while index == len(service.requests):
                time.sleep(0.2)
            print(json.dumps(service.requests[index].body), flush=True)
