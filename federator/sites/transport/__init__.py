"""HTTP to one server: connections, credentials, proxies and retries. Start at `http`."""
