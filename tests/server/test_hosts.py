"""The names that the server answers to."""

import pytest
import requests

from federator.errors import InputError
from federator.server.access import host_names
from tests.support.serving import serving

ROUTES = ("/sparql?query=ASK{}", "/ds?query=ASK{}", "/data?default", "/", "/health", "/metrics")


def statuses(server, host):
    return {requests.get(server.root + path, headers={"Host": host}).status_code for path in ROUTES}


def test_any_name_is_answered_by_default(server):
    assert statuses(server, "rebound.test") == {200}


def test_only_the_named_hosts_are_answered(library):
    names = ("LocalHost", "::1", "data.test:8080")
    with serving(library, *[f"--allow-host={name}" for name in names]) as server:
        for host in ("localhost", "LOCALHOST.:1", "[::1]:3030", "data.test:8080"):
            assert statuses(server, host) == {200}, host
        for host in ("rebound.test", "localhost.rebound.test", "localhost@x", "data.test", ""):
            assert statuses(server, host) == {421}, host


@pytest.mark.parametrize("text", ["http://localhost", "localhost/", "*", "", "a,b"])
def test_what_is_no_host_is_refused(text):
    with pytest.raises(InputError, match="--allow-host"):
        host_names([text])
