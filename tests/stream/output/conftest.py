from tests.stream.consumer.conftest import forking_service, pipeline  # noqa: F401
