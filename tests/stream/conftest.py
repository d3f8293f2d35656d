import pytest

pytest.register_assert_rewrite("tests.stream.consumer.pipeline", "tests.stream.worker.support")

from tests.stream.consumer.forking import FAST, ForkingService  # noqa: E402
from tests.stream.consumer.pipeline import Pipeline  # noqa: E402


@pytest.fixture
def forking_service(tmp_path):
    with ForkingService(tmp_path, FAST) as started:
        yield started


@pytest.fixture
def pipeline(forking_service, kafka):
    return Pipeline(forking_service, kafka)
