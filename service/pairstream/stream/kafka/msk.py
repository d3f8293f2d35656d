"""Tokens for Amazon MSK's IAM log-in."""

import logging

from pairstream.common.clock import Clock
from pairstream.common.extras import how_to_install
from pairstream.errors import PairstreamError, SettingsError

log = logging.getLogger(__name__)

MSK_PROPERTIES = {"security.protocol": "SASL_SSL", "sasl.mechanism": "OAUTHBEARER"}
_RETRY_SECONDS = 15


class MskTokens:
    """The clients' `oauth_cb`. They call it again before each token expires."""

    def __init__(self, region: str, clock: Clock) -> None:
        """Makes the first token, so that missing credentials are named at the start."""
        try:
            from aws_msk_iam_sasl_signer import MSKAuthTokenProvider  # type: ignore[import-untyped]
        except ImportError:
            raise SettingsError(f"--aws-msk-region needs an extra: {how_to_install('msk')}") from None
        self._generate = MSKAuthTokenProvider.generate_auth_token
        self._region = region
        self._clock = clock
        self._token, _ = self._new_token()

    def __call__(self, _config: str | None) -> tuple[str, float]:
        """A token, and when it expires, in seconds since 1970."""
        try:
            self._token, expires_at = self._new_token()
        except PairstreamError as error:
            # The last token may still be good, and this way the client soon asks again.
            log.warning("Keeping the last token: %s", error)
            expires_at = self._clock.time() + _RETRY_SECONDS
        return self._token, expires_at

    def _new_token(self) -> tuple[str, float]:
        try:
            token, expires_at_ms = self._generate(self._region)
        except Exception as error:
            # The signer trips over None when the chain of providers has nothing.
            cause = "no AWS credentials were found" if isinstance(error, AttributeError) else str(error)
            raise PairstreamError(
                f"can't make a token for Amazon MSK: {cause}. Check the role, or the AWS_* variables"
            ) from None
        return token, expires_at_ms / 1000
