"""A real nginx in front of stores, with its default limits unless told otherwise."""

import shutil
import subprocess
from contextlib import closing, contextmanager

from federator.sites.local.ports import claim, free_port, is_listening
from tests.support.needs import require
from tests.support.stores import wait_for

_CONFIG = """
daemon off; master_process off; pid nginx.pid; error_log error.log;
events {{}}
http {{
  log_format short '$status $request_length $http_user_agent';
  access_log access.log short;
  client_body_temp_path body; proxy_temp_path proxy;
  fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
  {settings}
  server {{ listen 127.0.0.1:{port}; {locations} }}
}}
"""


@contextmanager
def nginx(folder, urls, settings=""):
    """Gives a URL for each of `urls`. `access.log` in the folder starts each line with a status."""
    program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    require(program, "nginx is not installed")
    folder.mkdir(parents=True, exist_ok=True)
    port = free_port()
    locations = "".join(
        f"location /at{n}/ {{ proxy_pass {'/'.join(url.split('/')[:3])}/; }}"
        for n, url in enumerate(urls)
    )
    config = folder / "nginx.conf"
    config.write_text(_CONFIG.format(port=port, locations=locations, settings=settings))
    command = [program, "-p", folder, "-c", config, "-e", "error.log"]
    with closing(claim(port)), subprocess.Popen(command) as process:
        try:
            wait_for(lambda: process.poll() is not None or is_listening(port))
            assert process.poll() is None, (folder / "error.log").read_text()
            yield [
                "/".join([f"http://127.0.0.1:{port}/at{n}", *url.split("/")[3:]])
                for n, url in enumerate(urls)
            ]
        finally:
            process.kill()
