"""Where writes are refused, because they could not be kept from queries."""

import re
from pathlib import Path

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.errors import InputError, QueryRefused

_NETWORK_FILE_SYSTEM = re.compile(
    r"nfs4?|cifs|smb3|smbfs|ceph|lustre|afs|gpfs|beegfs"
    r"|fuse\.(sshfs|glusterfs|ceph-fuse|s3fs|gcsfuse|rclone|juicefs)"
)


def refuse_adopted(dictionary: Dictionary) -> None:
    """Raise QueryRefused for adopted stores, whose data is not ours to change."""
    if dictionary.adopted:
        raise QueryRefused(
            "adopted stores are read-only here: write to them directly, or load their data"
        )


def refuse_shared_folder(folder: Catalog, mounts: Path = Path("/proc/self/mounts")) -> None:
    """Raise InputError on a network file system, where other hosts may not see our locks."""
    if not mounts.exists():
        return
    kinds = {}
    for line in mounts.read_text(errors="replace").splitlines():
        _, place, kind, *_ = line.split(" ")
        kinds[Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), place))] = kind
    path = folder.path.resolve()
    kind = next((kinds[each] for each in (path, *path.parents) if each in kinds), "")
    if _NETWORK_FILE_SYSTEM.fullmatch(kind):
        raise InputError(
            f"{folder.path} is on a network file system ({kind}), where writes cannot be kept "
            "from the queries of other hosts: move it to a local disk, or serve it read-only"
        )
