"""A server that a test has started, and calls to it."""

import json
import os
import signal
import subprocess
import time
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote

from helpers import COMMAND

from rqsafe.testbed import Run


class Server:
    def __init__(self, scenario, folder, *options, env=None):
        self.folder = folder
        self._log = folder.with_suffix(".log")
        variables = {name: value for name, value in os.environ.items() if name != "RQSAFE_TOKEN"} | (
            env or {}
        )
        with self._log.open("w") as log:
            command = [*COMMAND, "serve", scenario, "--port=0", "--out", folder, *options]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=variables)
        while "Ctrl-C" not in self.output:
            assert self.process.poll() is None, self.output
            time.sleep(0.02)
        self.port = json.loads((folder / "server.json").read_text())["port"]
        self.token = variables.get("RQSAFE_TOKEN") or (folder / "token").read_text().strip()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.wait()

    @property
    def output(self):
        return self._log.read_text()

    def raw(self, method, path, body=None, headers=None):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(
                method, path, body, {"Authorization": f"Bearer {self.token}"} if headers is None else headers
            )
            response = connection.getresponse()
            return response.status, response.read().decode()

    def call(self, method, path, body=None, status=200):
        answer = self.raw(method, path, None if body is None else json.dumps(body))
        assert answer[0] == status, answer
        return json.loads(answer[1])

    def submit(self, **request):
        return self.call("POST", "/requests", request)

    def read(self, request_id):
        return self.call("GET", f"/requests/{quote(request_id, safe='')}")

    def until(self, request_id, condition):
        deadline_s = time.monotonic() + 30
        while not condition(answer := self.read(request_id)):
            assert time.monotonic() < deadline_s, answer
            time.sleep(0.02)
        return answer

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        assert self.process.wait(60) == 0, self.output
        assert "Traceback" not in self.output
        run = Run(self.folder)
        assert run.complete
        return run
