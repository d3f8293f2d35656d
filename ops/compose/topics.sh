#!/bin/sh
# Creates the stack's topics on its own broker.
set -eu
. "$(dirname "$0")/names.sh"

create() {
  /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --create --if-not-exists --topic "$@"
}

for topic in $PAIRSTREAM_TOPIC $summaries_topic $PAIRSTREAM_DEAD_LETTER_TOPIC; do
  case $topic in
    ^*) echo "$topic is a pattern, so create its topics yourself." >&2 ;;
    # The demo's topics are limited by size, not age, so that they neither fill a disk nor expire unread.
    demo-shop | demo-shop-summaries)
      create "$topic" --config retention.ms=-1 --config retention.bytes=134217728 --config segment.bytes=33554432
      ;;
    *) create "$topic" ;;
  esac
done

for topic in $PAIRSTREAM_CATALOGUE_TOPIC $PAIRSTREAM_OUTPUT_TOPIC; do
  create "$topic" --config cleanup.policy=compact
done
