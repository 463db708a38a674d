"""How to reach a site. Credentials are named by environment variable, never held."""

from typing import Literal

from msgspec import Struct

Auth = Literal["basic", "digest", "bearer", "sigv4", "none"]
# How an adopted store's default graph is read: as it is; without repeats; or, to leave our own
# graphs out of a union, from its other graphs, or by counting a triple's occurrences.
DefaultView = Literal["plain", "distinct", "graphs", "counts"]


class Endpoint(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """The URLs and credentials of one replica of a site."""

    url: str = ""
    query_url: str | None = None
    update_url: str | None = None
    store_url: str | None = None
    auth: Auth | None = None
    user: str | None = None
    password_env: str | None = None
    token_env: str | None = None
    region: str | None = None  # for Signature Version 4
    ca_file: str | None = None


class Traits(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the loader found out about a store by probing it."""

    probed: bool = False
    recognised: str = ""  # the kind that its answers show, if that is not the kind given
    row_cap: int = 0  # the most rows that it gives in one answer, if it was seen to cut one
    body_limit: int = 0  # a size of request that it takes, if it refused a larger one
    keeps_spelling: bool = False  # 1 and 01 are two terms
    canonical_literals: bool = False  # it is sent one spelling of each value, as other sites keep
    stable_blank_nodes: bool = False
    triples_only: bool = False  # it has no named graphs, and refuses GRAPH
    union_default_graph: bool = False
    default_view: DefaultView = "plain"


class SiteConfig(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """One site: its kind of store, and its replicas."""

    name: str
    kind: str
    endpoints: tuple[Endpoint, ...] = ()  # equal replicas; none for a local site until it runs
    connect_timeout: float = 5.0
    read_timeout: float | None = None  # seconds of silence after which a replica counts as down
    union_default_graph: bool | None = None  # where no query can tell
    local_store: str | None = None  # a local site's files, relative to the federation folder
    container: bool = False
    default_graph: str | None = None  # the graph of ours that a local store keeps as its default
    traits: Traits = Traits()
