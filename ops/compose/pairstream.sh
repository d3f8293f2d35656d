#!/bin/sh
# Runs a pairstream command with the stack's state folder and summaries topic.
set -eu
. "$(dirname "$0")/names.sh"

export PAIRSTREAM_STATE_DIR="/state/${summaries_topic:-$counts}"
export PAIRSTREAM_SUMMARIES_TOPIC="$summaries_topic"

refuse() {
  echo "$*" >&2
  exit 2
}

case ${1:-} in
  work)
    # --profile starts a service, but can't tell the consumer to merge. The variable does both.
    [ -n "$summaries_topic" ] ||
      refuse "Start workers with COMPOSE_PROFILES=workers instead of --profile, so that the consumer merges."
    # The old group has read the topic already.
    [ -z "${COUNTS_NAME:-}" ] || export PAIRSTREAM_GROUP="${PAIRSTREAM_GROUP:-pairstream-workers}-$COUNTS_NAME"
    ;;
  produce)
    # A message with only items passes any test for inequality.
    PAIRSTREAM_WHERE=$(printf '%s\n' "${PAIRSTREAM_WHERE:-}" | sed '/![=~]/{/!=null$/!d;}')
    export PAIRSTREAM_WHERE
    for name in PAIRSTREAM_EACH PAIRSTREAM_WHERE PAIRSTREAM_ITEM_WHERE PAIRSTREAM_GROUP_BY PAIRSTREAM_ID_PATH \
      PAIRSTREAM_TIME_PATH; do
      [ -z "$(printenv "$name")" ] ||
        refuse "produce sends only items, but with $name the consumer looks for more." \
          "Send your own events with a Kafka client."
    done
    # An items path describes the topic's messages, and not the file. So does a separator that goes with it.
    export PAIRSTREAM_MESSAGE_PATH="${PAIRSTREAM_ITEMS_PATH:-}"
    [ -z "$PAIRSTREAM_MESSAGE_PATH" ] || unset PAIRSTREAM_SEPARATOR
    unset PAIRSTREAM_ITEMS_PATH PAIRSTREAM_WHERE
    PAIRSTREAM_TOPIC=$(printf '%s\n' "$PAIRSTREAM_TOPIC" | head -n 1)
    ;;
esac

exec pairstream "$@"
