"""`aws`, `hdfs` and `hadoop` in imitation, and `spark-submit` before real Spark.

It is a script for a node's box, called by those names, and has only the standard library.
"""

import bz2
import gzip
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from http.client import HTTPConnection
from pathlib import Path, PurePosixPath
from urllib.parse import quote, urlencode, urlsplit
from xml.etree import ElementTree

_NODE = Path("/rig/node.json")
_HDFS = "/var/lib/hdfs"
_CODECS = {".gz": gzip.decompress, ".bz2": bz2.decompress}
_SIGNATURE = "AWS4-HMAC-SHA256 Credential=NodeRole/20260101/us-east-1/s3/aws4_request, Signature=0"
_TEN_MINUTES_MS = 600_000


def aws(*arguments):
    match [each for each in arguments if each != "--only-show-errors"]:
        case ["s3api", "put-object", "--bucket", bucket, "--key", key]:
            _s3("PUT", f"s3://{bucket}/{key}", b"")
        case ["s3", "cp", "--recursive", url, folder] if url.startswith("s3://"):
            for name in _listing(url):
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).write_bytes(_s3("GET", url + name))
        case ["s3", "cp", "--recursive", folder, url]:
            for path in filter(Path.is_file, Path(folder).rglob("*")):
                _s3("PUT", f"{url}{path.relative_to(folder)}", path.read_bytes())
        case ["s3", "cp", url, file] if url.startswith("s3://"):
            Path(file).write_bytes(_s3("GET", url))
        case ["s3", "cp", file, url]:
            _s3("PUT", url, sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes())
        case _:
            sys.exit(f"aws: no such command: {arguments}")


def hdfs(*arguments):
    match arguments:
        case ["dfs", "-mkdir", "-p", url]:
            _place(url, written=True).mkdir(parents=True, exist_ok=True)
        case ["dfs", "-put", folder, url] if _place(url, written=True).parent.is_dir():
            shutil.copytree(folder, _place(url))
        case ["dfs", "-get", url, folder]:
            shutil.copytree(_place(url), folder)
        case _:
            sys.exit(f"hdfs: cannot do {arguments}")


def spark_submit(*arguments):
    """As on a cluster, Spark takes a relative path to be in its home on HDFS, and Python not."""
    line = [str(_place(word)) if re.match("(hdfs|s3)://", word) else word for word in arguments]
    line = [re.sub(r"(^|(?<=[=,]))(\.\./)?code/", _absolute, word) for word in line]
    given = dict(word.partition("=")[::2] for word in arguments)
    home = _place(f"hdfs://{given.get('spark.hadoop.dfs.user.home.dir.prefix', '/user')}/hadoop")
    home.mkdir(parents=True, exist_ok=True)
    os.environ["SPARK_SUBMIT_OPTS"] = f"-Duser.dir={home}"
    os.execv("/packages/pyspark/bin/spark-submit", ["spark-submit", *line])


def _absolute(folder):
    return f"{Path(folder[0]).resolve()}/"


def hadoop(command, jar, *arguments):
    assert (command, Path(jar).name) == ("jar", "hadoop-streaming.jar")
    pairs = list(zip(arguments[::2], arguments[1::2], strict=True))
    options = dict(pairs)
    settings = dict(value.split("=", 1) for flag, value in pairs if flag == "-D")
    output, inputs = _place(options["-output"], written=True), _place(options["-input"])
    shipped = [_place(url) for url in options["-files"].split(",")]
    print("2026-01-01 00:00:00,000 INFO mapreduce.Job: Running job: job_1_0001", flush=True)

    def pipe(role, lines, environment=None):
        return _task(options[role], lines, shipped, _patience_seconds(settings), environment or {})

    parts = []
    for path in sorted(p for p in inputs.iterdir() if not p.name.startswith(("_", "."))):
        text = _CODECS.get(path.suffix, bytes)(path.read_bytes()).removeprefix(b"\xef\xbb\xbf")
        named = {"mapreduce_map_input_file": f"{options['-input']}/{path.name}"}
        mapped = pipe("-mapper", text.splitlines(), named)
        parts.append(_records(mapped, settings.get("stream.map.output")))
    if reducers := int(settings["mapreduce.job.reduces"]):
        # Only keys are sorted: a key's values come in no particular order.
        records = sorted((r for part in parts for r in part[::-1]), key=lambda r: r[0])
        shares = ([r for r in records if hash(r[0]) % reducers == n] for n in range(reducers))
        whole = settings.get("stream.reduce.input") == "keyonlytext"
        reduced = (
            pipe("-reducer", [r[0] if whole else b"\t".join(r) for r in share]) for share in shares
        )
        parts = [_records(lines, settings.get("stream.reduce.output")) for lines in reduced]
    output.mkdir(parents=True)
    for number, records in enumerate(parts):
        text = b"".join(b"\t".join(record) + b"\n" for record in records)
        (output / f"part-{number:05d}").write_bytes(text)
    (output / "_SUCCESS").touch()


def _task(command, lines, shipped, patience_seconds, environment):
    """As in a container, it has a folder of its own, and its errors do not reach the step's log."""
    folder = tempfile.mkdtemp()
    for path in shipped:
        Path(folder, path.name).symlink_to(path.resolve())
    try:
        done = subprocess.run(
            shlex.split(command),
            input=b"".join(line + b"\n" for line in lines),
            capture_output=True,
            cwd=folder,
            env={"PATH": os.environ["PATH"], **environment},
            timeout=patience_seconds,
        )
    except subprocess.TimeoutExpired:
        sys.exit("AttemptID:attempt_1_0001_m_000000_3 Timed out after 600 secs")
    if done.returncode:
        sys.exit(f"subprocess failed with code {done.returncode}")
    return done.stdout.splitlines()


def _patience_seconds(settings):
    """How long a task may be quiet. One whose first report does not come in time is stuck."""
    timeout_ms = int(settings.get("mapreduce.task.timeout", _TEN_MINUTES_MS))
    interval_ms = int(settings.get("mapreduce.task.progress-report.interval", timeout_ms // 100))
    if not 0 < interval_ms < _TEN_MINUTES_MS:
        timeout_ms = _TEN_MINUTES_MS
    return timeout_ms / 1_000 / json.loads(_NODE.read_text())["speed"] or None


def _records(lines, protocol):
    """A key alone, or as Hadoop's default has it, a key and a value that may be empty."""
    return [(line,) if protocol == "keyonlytext" else line.partition(b"\t")[::2] for line in lines]


def _place(url, *, written=False):
    """Where a path of Hadoop's is on this disk. One on S3 is probed, and goes no further.

    Before a write each parent is listed. Before a read the path is tried as a key, and S3 owns that
    a key is missing only to whoever may list the bucket, here taken to mean all of it.
    """
    if url.startswith("s3://"):
        _, bucket, key, _, _ = urlsplit(url)
        for folder in PurePosixPath(key).parents if written else ["/"]:
            _listing(f"s3://{bucket}{str(folder).rstrip('/')}/")
        sys.exit(f"the rig's Hadoop cannot use {url}")
    return Path(url.replace("hdfs://", _HDFS, 1))


def _listing(url):
    bucket, prefix = url.removeprefix("s3://").split("/", 1)
    page = _s3("GET", f"s3://{bucket}/", query={"list-type": 2, "prefix": prefix})
    return [key.text.removeprefix(prefix) for key in ElementTree.XML(page).iterfind(".//{*}Key")]


def _s3(method, url, body=None, query=None):
    connection = HTTPConnection(urlsplit(json.loads(_NODE.read_text())["url"]).netloc)
    path = quote(url.removeprefix("s3:/")) + (f"?{urlencode(query)}" if query else "")
    connection.request(method, path, body, {"Authorization": _SIGNATURE})
    reply = connection.getresponse()
    if reply.status != 200:
        sys.exit(f"{method} {url}: {reply.status} {reply.read().decode()}")
    return reply.read()


if __name__ == "__main__":
    programs = {"aws": aws, "hdfs": hdfs, "hadoop": hadoop, "spark-submit": spark_submit}
    programs[Path(sys.argv[0]).name](*sys.argv[1:])
