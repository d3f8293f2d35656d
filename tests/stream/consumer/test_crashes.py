"""Deaths at random moments, and a failure at each step of a checkpoint."""

import signal
from functools import partial

import pytest

from ops.soak.kills import survive_kills
from tests.stream.consumer.sabotage import CHECKPOINT_STEPS, break_checkpoint
from tests.support.waiting import wait_until

STEPS_THAT_SAVE = CHECKPOINT_STEPS[:4]


def test_counts_are_exact_after_kills_at_random_moments(forking_service, kafka):
    assert survive_kills(forking_service, kafka, kills=6, seed=4)["kills"] == 6


def strike(pipeline, step, *, dies):
    """Let a consumer save 100 messages, and meet the fault when it saves the next ones."""
    trigger = pipeline.service.folder / "trigger"
    consumer = pipeline.consume(sabotage=partial(break_checkpoint, step, trigger, dies=dies))
    for count in (50, 50):
        pipeline.send(count)
        pipeline.wait_saved()
    trigger.touch()
    pipeline.send()
    wait_until(lambda: trigger.read_text() == step, "the fault")
    return consumer, trigger


def assert_resumes_exactly(pipeline):
    pipeline.send()
    consumer = pipeline.consume()
    assert not pipeline.assert_exact()["problems"]
    assert "Resuming" in consumer.log
    assert consumer.stop() == 0
    assert sorted(pipeline.service.state_dir.glob("checkpoint*")) == pipeline.checkpoints()[-2:]


@pytest.mark.parametrize("step", CHECKPOINT_STEPS)
def test_a_death_at_any_step_of_a_checkpoint_loses_nothing(pipeline, step):
    consumer, _ = strike(pipeline, step, dies=True)
    assert consumer.wait() == -signal.SIGKILL
    # A checkpoint has its name only once it is on the disk, and the group hears of it only after that.
    assert (pipeline.saved_messages() > 100) == (step not in ("write", "fsync", "rename"))
    assert_resumes_exactly(pipeline)


@pytest.mark.parametrize("step", STEPS_THAT_SAVE)
def test_an_error_while_saving_is_reported_and_keeps_the_last_checkpoint(pipeline, step):
    consumer, _ = strike(pipeline, step, dies=False)
    assert "Input/output error" in pipeline.problem("checkpoint")
    assert pipeline.assert_exact()["checkpoint_failures"] > 0
    assert consumer.stop() == 1
    assert "stopped without a last checkpoint" in consumer.log
    assert pipeline.saved_messages() == 100
    assert_resumes_exactly(pipeline)


@pytest.mark.parametrize("step", CHECKPOINT_STEPS[4:])
def test_an_error_after_saving_does_no_harm(pipeline, step):
    consumer, _ = strike(pipeline, step, dies=False)
    pipeline.wait_saved()
    assert pipeline.assert_exact()["checkpoint_failures"] == 0
    consumer.kill()
    assert pipeline.saved_messages() == 200
    assert_resumes_exactly(pipeline)


def test_a_backlog_of_many_batches_is_exact_across_a_stop(pipeline):
    stream = [[f"a{number % 7}", f"b{number % 11}"] for number in range(150_000)]
    pipeline.send_raw([",".join(basket) for basket in stream], counting_as=stream)
    consumer = pipeline.consume(checkpoint_interval="1h")
    wait_until(pipeline.checkpoints, "the first checkpoint")
    assert consumer.stop() == 0
    assert_resumes_exactly(pipeline)
