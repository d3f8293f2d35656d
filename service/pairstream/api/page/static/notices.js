// What the reader should know before trusting the results.

import { Refusal } from "./api.js";
import { element, find, redraw, setProse, setText, syncChildren } from "./dom.js";
import { counted, moment } from "./format.js";

const CONCERNS = {
  kafka: "Trouble with Kafka",
  registry: "Trouble with the schema registry",
  dead_letters: "Trouble with the dead-letter topic",
  checkpoint: "Checkpoints are failing",
  results: "Results can’t be published",
  recovery: "Recovered from a damaged checkpoint",
  messages: "Messages are being skipped",
  catalogue: "Trouble with the catalogue",
  output: "Trouble with the output topic",
  fatal: "Why the consumer failed",
};

export function noticesOf(status) {
  const notices = Object.entries(status.problems).map(([concern, text]) => ({
    tone: concern === "recovery" ? "warning" : "fault",
    title: CONCERNS[concern] ?? concern,
    text,
  }));
  if (status.stale && status.transactions) {
    const text = `${status.hint} The results last changed at ${moment(status.updated_at ?? status.reported_at)}.`;
    notices.unshift({ tone: "warning", title: "These results are stale", text });
  } else if (status.stale) {
    notices.unshift({ tone: "plain", title: "No results yet", text: status.hint });
  } else if (!status.messages && !notices.length) {
    const text =
      `Send \`["milk","bread"]\` to the topic \`${status.settings.topic}\`, ` +
      "or a whole file with `pairstream produce FILE`.";
    notices.push({ tone: "plain", title: "Waiting for the first transaction", text });
  }
  if (status.data_losses) {
    const text = `The consumer passed ${counted(status.data_losses, "gap")} in the topic, so the counts lack some messages.`;
    notices.push({ tone: "warning", title: "Messages were lost", text });
  }
  return notices;
}

export function unreachableNotice(error, lastHeard) {
  const cause = error instanceof Refusal ? `The answer was: ${error.message}.` : "Is `pairstream serve` running?";
  const age = lastHeard ? ` What you see is from ${moment(lastHeard)}.` : "";
  return { tone: "fault", title: "Can’t reach the sidecar", text: `${cause}${age} This page keeps trying.` };
}

export function showNotices(notices) {
  redraw(find("#notices"), () =>
    syncChildren(find("#notices"), notices, {
      key: ({ title }) => title,
      create({ tone, title }) {
        // Only the title is announced: the text may change every second.
        const heading = element("strong");
        heading.role = tone === "fault" ? "alert" : null;
        setText(heading, title);
        return element("p", `notice ${tone}`, heading, " ", element("span"));
      },
      update: (node, { text }) => setProse(find("span", node), text),
    }),
  );
}
