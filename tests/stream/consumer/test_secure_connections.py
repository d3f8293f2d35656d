"""SASL and TLS against the real broker, and where secrets must never go."""

from tests.stream.consumer.pipeline import Pipeline, last_words
from tests.support.registry import ORDER_SCHEMA, Registry
from tests.support.secure_broker import PASSWORD
from tests.support.waiting import free_port


def test_sasl_and_tls_work_from_flags_variables_and_a_file(pipeline, kafka, tmp_path):
    file = tmp_path / "client.properties"
    file.write_text("# Comment\n" + "".join(f"{name} = {value}\n" for name, value in kafka.sasl_tls.items()))
    variables = {f"PAIRSTREAM_X_{name.upper().replace('.', '_')}": value for name, value in kafka.tls.items()}
    for settings in ({"X": kafka.sasl}, {"env": variables}, {"kafka_properties_file": file}):
        pipeline.send()
        # Only the properties name a listener that exists.
        consumer = pipeline.consume(bootstrap_servers=f"127.0.0.1:{free_port()}", **settings)
        pipeline.assert_exact()
        assert consumer.stop() == 0


def test_a_wrong_password_stops_the_consumer_and_says_so(pipeline, kafka):
    consumer = pipeline.consume(X=kafka.sasl_tls | {"sasl.password": "not-the-password"})
    message = last_words(consumer)
    assert "Kafka refused the login" in message
    assert "Invalid username or password" in message
    assert "not-the-password" not in consumer.log + pipeline.problem("fatal")


def test_a_certificate_from_another_authority_stops_the_consumer_and_says_so(pipeline, kafka):
    message = pipeline.refusal(X=kafka.tls | {"ssl.ca.location": kafka.wrong_ca})
    assert "certificate verify failed" in message
    assert "Check ssl.ca.location" in message


def test_plain_text_on_a_secure_listener_points_to_the_protocol(pipeline, kafka):
    pipeline.consume(bootstrap_servers=kafka.sasl["bootstrap.servers"])
    assert "security.protocol" in pipeline.problem("kafka")


def test_a_wrong_property_is_a_wrong_call(pipeline):
    assert "no.such.thing" in last_words(pipeline.consume(X={"no.such.thing": 1}), code=2)
    no_such_file = {"security.protocol": "SSL", "ssl.ca.location": "missing.pem"}
    assert "ssl.ca.location" in last_words(pipeline.consume(X=no_such_file), code=2)


def test_secrets_reach_no_log_route_or_file(forking_service, kafka):
    secrets = {"kafka": PASSWORD, "api": "the-api-key", "url": "url-password", "auth": "auth-password"}
    pipeline = Pipeline(forking_service, kafka, api_key=secrets["api"])
    with Registry() as registry:
        order = registry.avro(ORDER_SCHEMA)({"items": ["milk", "tea"]})
        registry.authorization = "something else"
        consumer = pipeline.consume(
            X=kafka.sasl | {"debug": "security,conf"},
            schema_registry_url=registry.url.replace("//", f"//user:{secrets['url']}@"),
            schema_registry_auth=f"user:{secrets['auth']}",
        )
        pipeline.send()
        pipeline.wait_saved()
        pipeline.send_raw([order])
        pipeline.problem("registry", "refuses access")
    seen = [pipeline.api.http.get(route).content for route in ("/status", "/metrics", "/openapi.json")]
    assert consumer.stop() == 0
    seen += [path.read_bytes() for path in forking_service.folder.rglob("*") if path.is_file()]
    assert len(seen) > 8
    for name, secret in secrets.items():
        assert not any(secret.encode() in content for content in seen), name
