"""Wheels made on the spot, and an index on loopback that serves them."""

import base64
import hashlib
import threading
import zipfile
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer


def wheel(folder, name, version="1.0", files=None, *, needs=(), script=None, tag="py3-none-any"):
    """By default it holds one module, whose `main` prints the package's name and version."""
    info = f"{name}-{version}.dist-info"
    module = f"VERSION = {version!r}\ndef main():\n    print({name!r}, VERSION)\n"
    requires = "".join(f"Requires-Dist: {each}\n" for each in needs)
    contents = {
        **(files or {f"{name}/__init__.py": module}),
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}",
        f"{info}/WHEEL": f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n",
    }
    if script:
        contents[f"{info}/entry_points.txt"] = f"[console_scripts]\n{script} = {name}:main\n"
    contents[f"{info}/RECORD"] = "".join(f"{each},,\n" for each in [*contents, f"{info}/RECORD"])
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}-{version}-{tag}.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for file, text in contents.items():
            archive.writestr(file, text)
    return path


def sha256(path):
    return f"sha256:{hashlib.sha256(path.read_bytes()).hexdigest()}"


@contextmanager
def index(folder, login="", answering=None):
    """Yield the URL of a folder with a subfolder for each package. It waits for `answering`."""

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            if answering:
                answering.wait()
            expected = f"Basic {base64.b64encode(login.encode()).decode()}"
            if login and self.headers["Authorization"] != expected:
                return self.send_error(401)
            return super().send_head()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://{login}{'@' * bool(login)}127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
