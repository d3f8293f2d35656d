# shellcheck shell=sh disable=SC2034
# The names that the services must agree on. Compose can't compare or split a variable, so a shell does it.

# A pattern among the topics is no file name.
set -f

# Each topic has counts of its own, so that the demo's never meet yours. Adding a second topic keeps them.
first_topic=$(printf '%s\n' "$PAIRSTREAM_TOPIC" | head -n 1 | tr -cd 'A-Za-z0-9._-')
counts=${COUNTS_NAME:-$first_topic}
case $counts in
  '' | . | .. | *[!A-Za-z0-9._-]*)
    echo "Set COUNTS_NAME to letters, digits, dots, dashes or underscores." >&2
    exit 2
    ;;
esac

# With workers, the consumer merges what they publish here.
case ,$(printf %s "${COMPOSE_PROFILES:-}" | tr -d ' '), in
  *,workers,* | *,\*,*) summaries_topic=$counts-summaries ;;
  *) summaries_topic= ;;
esac
