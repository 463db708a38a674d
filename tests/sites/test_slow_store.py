import io
import threading

from federator.sites.blocking import BlockingClient
from tests.support.stores import Store


def test_an_upload_waits_for_a_store_that_reads_slowly(tmp_path):
    """It is larger than the sockets' buffers, so sending stalls for longer than connecting may."""
    lines = b"".join(b'<urn:s%d> <urn:p> "%s" .\n' % (n, b"x" * 20_000) for n in range(1000))
    with (
        Store("oxigraph", tmp_path, persistent=False) as store,
        BlockingClient(store.site("s", connect_timeout=0.5)) as client,
    ):
        store.pause()
        threading.Timer(1.5, store.resume).start()
        client.upload("urn:g", io.BytesIO(lines))
        assert client.count("urn:g") == 1000
