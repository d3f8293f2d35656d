"""`pairstream consume`"""

from pairstream.cli.options import Section, command
from pairstream.formats.messages import MessageSettings
from pairstream.mining.settings import MiningSettings
from pairstream.process.signals import stop_on_signal
from pairstream.state.files import StateSettings
from pairstream.stream.catalogue_topic import CatalogueTopic, CatalogueTopicSettings
from pairstream.stream.consumer import loop
from pairstream.stream.consumer.jobs import Job
from pairstream.stream.output.settings import OutputSettings
from pairstream.stream.settings import ConsumerSettings, SourceSettings


@command(
    kafka=Section("Kafka", SourceSettings),
    state=Section("State", StateSettings),
    consuming=Section("Consuming", ConsumerSettings),
    mining=Section("Mining", MiningSettings),
    messages=Section("Messages", MessageSettings),
    catalogue=Section("Catalogue", CatalogueTopicSettings),
    output=Section("Output", OutputSettings),
)
def consume(
    kafka: SourceSettings,
    state: StateSettings,
    consuming: ConsumerSettings,
    mining: MiningSettings,
    messages: MessageSettings,
    catalogue: CatalogueTopicSettings,
    output: OutputSettings,
) -> None:
    """Mine a Kafka topic. Checkpoints, and results for `pairstream serve`, go to --state-dir."""
    jobs = []
    if topic := catalogue.catalogue_topic:
        jobs.append(
            Job("catalogue", topic, CatalogueTopic(kafka, consuming.group, topic, state.state_dir).run)
        )
    if topic := output.output_topic:
        # Only this job needs the query kernels.
        from pairstream.stream.output.job import OutputTopic

        jobs.append(
            Job("output", topic, OutputTopic(kafka, consuming.group, topic, output, state.state_dir).run)
        )
    loop.consume(state.state_dir, kafka, consuming, messages, mining, stop_on_signal(), jobs)
