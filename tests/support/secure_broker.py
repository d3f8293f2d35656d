"""A broker with SASL and TLS listeners beside the plain one."""

from contextlib import contextmanager
from pathlib import Path

import trustme
from confluent_kafka.admin import AclBinding, AclBindingFilter
from cryptography.hazmat.primitives import serialization

from tests.support.broker import TIMEOUT, Broker

PLAIN_LOGIN = "org.apache.kafka.common.security.plain.PlainLoginModule"
# It takes any unsigned JWT that has not expired.
TOKEN_LOGIN = (
    "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
    'unsecuredLoginStringClaim_sub="broker";'
)
USERNAME = "miner"
PASSWORD = "throw-away-password"


class SecureBroker(Broker):
    """`sasl`, `tls` and `sasl_tls` each hold client properties that work, `bootstrap.servers` included.

    `wrong_ca` is a certificate that did not sign the broker's. `address` stays plain, for setting up.
    """

    def __init__(self, folder, *, properties=None, **options):
        authority = trustme.CA()
        certificate = authority.issue_cert("127.0.0.1", "localhost")
        login = f'{PLAIN_LOGIN} required user_{USERNAME}="{PASSWORD}";'
        properties = {
            "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
            "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config": TOKEN_LOGIN,
            "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": TOKEN_LOGIN,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
            "super.users": "User:ANONYMOUS",
            "listener.name.sasl_plaintext.plain.sasl.jaas.config": login,
            "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.key": _as_pkcs8(certificate.private_key_pem.bytes()),
            "ssl.keystore.certificate.chain": certificate.cert_chain_pems[0].bytes().decode(),
            **(properties or {}),
        }
        super().__init__(
            folder, protocols=("SASL_PLAINTEXT", "SSL", "SASL_SSL"), properties=properties, **options
        )

        self.ca, self.wrong_ca = str(Path(folder, "ca.pem")), str(Path(folder, "wrong-ca.pem"))
        authority.cert_pem.write_to_path(self.ca)
        trustme.CA().cert_pem.write_to_path(self.wrong_ca)

        password = {"sasl.mechanism": "PLAIN", "sasl.username": USERNAME, "sasl.password": PASSWORD}
        trust = {"ssl.ca.location": self.ca}
        self.sasl = self._listener("SASL_PLAINTEXT") | password
        self.tls = self._listener("SSL") | trust
        self.sasl_tls = self._listener("SASL_SSL") | password | trust

    @contextmanager
    def denying(self, operation, kind, name):
        """For a while, the SASL user may do all but this, as in `denying("write", "topic", name)`."""
        rules = [
            AclBinding(kind, name, "literal", f"User:{USERNAME}", "*", what, permission)
            for what, permission in (("all", "allow"), (operation, "deny"))
        ]
        for created in self.admin.create_acls(rules).values():
            created.result(TIMEOUT)
        yield
        for deleted in self.admin.delete_acls(
            [AclBindingFilter(kind, name, "literal", None, None, operation, "deny")]
        ).values():
            deleted.result(TIMEOUT)

    def _listener(self, protocol):
        return {"bootstrap.servers": f"127.0.0.1:{self.ports[protocol]}", "security.protocol": protocol}


def _as_pkcs8(pem):
    """The one form of private key that Kafka reads."""
    key = serialization.load_pem_private_key(pem, password=None)
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    ).decode()
