"""A real nginx on a loopback port, in front of the service."""

import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from tests.service.harness import free_port, wait_for

_SHIPPED = (Path(__file__).parents[2] / "deploy" / "nginx.conf").read_text()
_ELSEWHERE = 418  # the status of a request that nginx took for another application's
_CONFIGURATION = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    server {{
        listen 127.0.0.1:{port};
        location / {{ return {elsewhere}; }}
        {included}
    }}
}}
"""


@contextmanager
def nginx(folder, service_port):
    """Gives the URL at which users reach a service that runs with the root path /gbmixed."""
    port = free_port()
    url = f"http://127.0.0.1:{port}/gbmixed"
    included = _SHIPPED.replace(":8000", f":{service_port}")
    configuration = _CONFIGURATION.format(port=port, elsewhere=_ELSEWHERE, included=included)
    (folder / "nginx.conf").write_text(configuration)

    def answers():
        assert process.poll() is None, "nginx did not start."
        with suppress(httpx.TransportError):
            return httpx.get(f"{url}/health/ready", trust_env=False, verify=False).is_success

    with subprocess.Popen(["nginx", "-p", f"{folder}/", "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            wait_for(answers, "nginx")
            yield url
        finally:
            process.kill()
