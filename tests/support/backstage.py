"""Requests to /ui/backstage, as a script would make them."""

import http.client
import json

BOUNDARY = "part-of-a-test"
FORM = {"Content-Type": f"multipart/form-data; boundary={BOUNDARY}"}


def head_of(name):
    disposition = f'Content-Disposition: form-data; name="file"; filename="{name}"'
    return f"--{BOUNDARY}\r\n{disposition}\r\n\r\n".encode()


END = f"--{BOUNDARY}--\r\n".encode()


def form(files):
    return b"".join(head_of(name) + data + b"\r\n" for name, data in files) + END


def begin(port, path, body=None, headers=None, *, key="", host="127.0.0.1", source=None):
    connection = http.client.HTTPConnection(host, port, 120, source and (source, 0))
    headers = {**({} if key is None else {"X-Concat-Key": key}), **(headers or {})}
    body = json.dumps(body) if isinstance(body, dict) else body
    connection.request("POST", f"/ui/backstage/{path}", body, headers)
    return connection


def post(*request, **options):
    """The status, and the answer."""
    connection = begin(*request, **options)
    try:
        answer = connection.getresponse()
        return answer.status, (json.loads if answer.status == 200 else bytes.decode)(answer.read())
    finally:
        connection.close()
