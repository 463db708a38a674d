"""The health check: whether every site can answer."""

from aiohttp import web

from federator.engine.engine import Engine
from federator.errors import FederationError


async def health_report(engine: Engine, running: int) -> web.Response:
    """The state of each site, with 200 if each has a replica that answers and has all its data."""
    try:
        found = await engine.replicas()
        faults = await engine.faults(found)
    except FederationError as error:
        return web.json_response({"status": "down", "cause": str(error)}, status=503)
    sites = {
        name: {
            "status": "down" if all(replicas) else "degraded" if any(replicas) else "ok",
            "faults": [fault for fault in replicas if fault],
            "replicas": [
                {"url": each.replica.location, "in_sync": each.is_in_sync, "lag": each.lag}
                for each in found
                if each.replica.site == name
            ],
            "connections_in_use": engine.traffic[name].in_use,
        }
        for name, replicas in faults.items()
    }
    down = any(all(replicas) for replicas in faults.values())
    report = {
        "status": "down" if down else "ok",
        "generation": (await engine.current()).dictionary.generation,
        "queries_running": running,
        "sites": sites,
    }
    return web.json_response(report, status=503 if down else 200)
