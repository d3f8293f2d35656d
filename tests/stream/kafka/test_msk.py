"""The log-in to Amazon MSK, as far as a plain Kafka can stand in for it. Nothing here may reach AWS."""

import base64
import json
import os
import time
from urllib.parse import parse_qs, urlsplit

import pytest
from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

from pairstream.common.clock import REAL_CLOCK
from pairstream.errors import PairstreamError, SettingsError
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.msk import MskTokens
from pairstream.stream.kafka.producer import TransactionProducer
from pairstream.stream.settings import ConnectionSettings
from tests.support.waiting import wait_until

REGION = "eu-west-1"


@pytest.fixture(autouse=True)
def made_up_credentials(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CREDENTIAL_FILE", "BOTO_CONFIG"):
        (tmp_path / name).touch()
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")


def connection_to(broker):
    settings = ConnectionSettings(
        bootstrap_servers=broker.sasl_tls["bootstrap.servers"],
        kafka_property=[f"ssl.ca.location={broker.ca}"],
        aws_msk_region=REGION,
    )
    return Connection.of(settings)


def unsigned_jwt(expires_at):
    parts = [{"alg": "none"}, {"sub": "miner", "iat": time.time() - 1, "exp": expires_at}]
    return "".join(
        base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts
    )


def test_the_token_is_signed_for_the_region_and_expires_in_seconds():
    token, expires_at = MskTokens(REGION, REAL_CLOCK)(None)
    query = parse_qs(urlsplit(base64.urlsafe_b64decode(token + "==").decode()).query)
    assert query["X-Amz-Credential"][0].split("/")[::2] == ["MADEUPKEY", REGION, "aws4_request"]
    assert expires_at == pytest.approx(time.time() + 900, abs=120)


def test_missing_credentials_are_named_at_the_start_and_waited_for_later(monkeypatch, caplog):
    tokens = MskTokens(REGION, REAL_CLOCK)
    good, _ = tokens(None)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(PairstreamError, match="no AWS credentials were found"):
        MskTokens(REGION, REAL_CLOCK)
    token, expires_at = tokens(None)
    assert token == good
    assert expires_at < time.time() + 60
    assert "no AWS credentials were found" in caplog.text


def test_a_token_that_the_broker_refuses_is_named_as_that(secure_kafka):
    with pytest.raises(PairstreamError, match=r"refused the login.*--aws-msk-region"):
        TransactionProducer(connection_to(secure_kafka), secure_kafka.create_topic(1))


def test_a_client_logs_in_with_the_tokens_and_renews_them(secure_kafka, monkeypatch):
    regions = []

    def generate(region):
        regions.append(region)
        return unsigned_jwt(time.time() + 600), (time.time() + 3) * 1000

    monkeypatch.setattr(MSKAuthTokenProvider, "generate_auth_token", generate)
    topic = secure_kafka.create_topic(1)
    producer = TransactionProducer(connection_to(secure_kafka), topic)
    wait_until(lambda: producer.send([]) or len(regions) >= 4, "two renewals")
    producer.send([b"[1]"])
    producer.finish()
    assert [message.value() for message in secure_kafka.read_all(topic)] == [b"[1]"]
    assert set(regions) == {REGION}


@pytest.mark.parametrize("mechanism", ["OAUTHBEARER", "AWS_MSK_IAM"])
def test_a_mechanism_with_no_source_of_tokens_is_refused_with_both_remedies(mechanism):
    settings = ConnectionSettings(
        kafka_property=["security.protocol=SASL_SSL", f"sasl.mechanism={mechanism}"]
    )
    with pytest.raises(SettingsError, match=r"--aws-msk-region.*sasl\.oauthbearer\.method=oidc"):
        Connection.of(settings)
