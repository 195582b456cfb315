"""Run a client against a recording server, and keep its requests. See README.md."""

import json
import subprocess
import sys
from pathlib import Path

from harness import Servers

from ..honest import forms_of, rows


def main(client, *command):
    with Servers() as servers:
        upstream = servers.upstream()
        lines = []
        for label, parts in forms_of(client).items():
            cells = ["-" if cell is None else cell for row in rows(parts) for cell in row]
            lines.append("\t".join([f"http://{upstream.address}/{label}", *cells]) + "\n")
        subprocess.run(command, input="".join(lines).encode(), check=True, timeout=60)
    with Path(__file__).with_name(f"{client}.jsonl").open("w") as out:
        for request in upstream.completed:
            headers = [pair for pair in request.headers.pairs if pair[0] != "host"]
            body = request.body.decode("latin-1")
            print(json.dumps([request.target[1:], headers, body]), file=out)


if __name__ == "__main__":
    main(*sys.argv[1:])
