"""AWS Signature Version 4, by botocore."""

import asyncio
import os
import re
from typing import Any
from urllib.parse import urlsplit

from federator.errors import InputError, SiteError

_SERVICE = "neptune-db"
_REGION_IN_HOST = re.compile(r"\.([a-z]{2}(?:-[a-z]+)+-\d+)\.")
_WITHOUT_IAM = 'or, for a store without IAM authentication, set auth = "none"'


class Signer:
    """Signs one site's requests with the credentials that the AWS tools would use."""

    def __init__(self, site: str, url: str, region: str | None) -> None:
        try:
            import botocore.session
        except ImportError:
            raise InputError(
                f"site {site}: signing needs the extra `neptune` (botocore): install it "
                f"{_WITHOUT_IAM}"
            ) from None
        self._site, self._session = site, botocore.session.Session()
        in_host = _REGION_IN_HOST.search(urlsplit(url).hostname or "")
        self._region = region or (in_host and in_host[1]) or os.environ.get("AWS_REGION")
        self._keys: Any = None

    async def signed(
        self, method: str, url: str, headers: dict[str, str], body: bytes
    ) -> dict[str, str]:
        """The headers, with the signature. Credentials may have to be fetched or renewed first."""
        return await asyncio.to_thread(self._sign, method, url, headers, body)

    def redact(self, text: str) -> str:
        """Take the keys out of an error, which quotes the request when a signature is wrong."""
        for secret in filter(None, self._keys or ()):
            text = text.replace(secret, "***")
        return text

    def _sign(self, method: str, url: str, headers: dict[str, str], body: bytes) -> dict[str, str]:
        from botocore.auth import SigV4Auth
        from botocore.awsrequest import AWSRequest
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            self._region = self._region or self._session.get_config_variable("region")
            if not self._region:
                raise InputError(f"site {self._site}: give its AWS region {_WITHOUT_IAM}")
            if not (found := self._session.get_credentials()):
                raise InputError(f"site {self._site}: give AWS credentials {_WITHOUT_IAM}")
            self._keys = found.get_frozen_credentials()
        except (BotoCoreError, ClientError) as error:
            cause = f"cannot get AWS credentials ({type(error).__name__})"
            raise SiteError(self._site, cause) from None
        request = AWSRequest(method, url, headers, body)
        SigV4Auth(self._keys, _SERVICE, self._region).add_auth(request)
        return dict(request.headers.items())
