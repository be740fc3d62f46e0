"""nginx on loopback, as one process."""

import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from measure import Bench, require, until


@dataclass(frozen=True)
class Nginx:
    ports: list[int]
    folder: Path

    def url(self, site: int = 0) -> str:
        return f"http://127.0.0.1:{self.ports[site]}/"


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in sockets]


@contextmanager
def host(bench: Bench, root: Path, sites: int = 1, directives: str = "") -> Iterator[Nginx]:
    """Serves `root` on a port for each site. `directives` go into the `server` block."""
    with bench.scratch() as folder:
        ports = free_ports(sites)
        (folder / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid nginx.pid; user root; error_log stderr crit;
            events {{ worker_connections 1024; }}
            http {{
                types {{ text/html html; text/css css; text/javascript js; }}
                default_type application/octet-stream;
                client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
                uwsgi_temp_path tmp; scgi_temp_path tmp;
                sendfile on; tcp_nopush on;
                log_format paths $request_uri;
                access_log off;
                server {{
                    {"".join(f"listen 127.0.0.1:{port};" for port in ports)}
                    root "{root}";
                    location = /robots.txt {{ access_log off; return 404; }}
                    {directives}
                }}
            }}""")
        command = ["nginx", "-e", "stderr", "-c", "nginx.conf", "-p", str(folder)]
        with subprocess.Popen(command) as process:
            try:
                started = (folder / "nginx.pid").exists
                until("nginx listens", lambda: started() or process.poll() is not None)
                require(started(), "nginx did not start")
                yield Nginx(ports, folder)
            finally:
                process.kill()
