// @ts-check
// The documents in force, the changes that were refused, and the warnings.

import { byId, html, show } from "./dom.js";
import { ago, capital, plural, since, unknown } from "./format.js";
import { badge, card, diagnostic, empty, table, tile } from "./widgets.js";

/** @import { Status } from "../api" */

const tones = { fresh: "good", stale: "warn", missing: "bad", dropped: "bad" };

/** A document's warnings are often the process's too. @param {Status} status */
function warningsOf(status) {
  const all = [...status.warnings, ...Object.values(status.documents).flatMap((d) => d.warnings ?? [])];
  return [...new Map(all.map((warning) => [JSON.stringify(warning), warning])).values()];
}

/** @param {Status} status */
export function problemsTile(status) {
  const unusable = Object.entries(status.documents)
    .filter(([name, d]) => d.state !== "fresh" && !status.refused.some(({ part }) => part === name));
  const problems = status.refused.length + unusable.length;
  const warnings = warningsOf(status).length;
  return tile({
    section: "documents", label: "Document problems", value: problems ? String(problems) : "None",
    note: warnings ? plural(warnings, "warning") : "no warnings", tone: problems ? "bad" : "",
  });
}

/** @param {Status} status */
export function showDocuments(status) {
  const rows = Object.entries(status.documents).map(([name, d]) => [
    name, badge(capital(d.state), tones[d.state]), d.origin ?? unknown, d.state === "missing" ? unknown : ago(d["age-seconds"]),
  ]);
  const problems = [
    ...status.refused.flatMap((refusal) => [
      html("p", {}, html("strong", {}, refusal.part), `: ${refusal.cause} failed, first ${since(refusal.since, status.time)}`),
      ...refusal.errors.map(diagnostic),
    ]),
    ...warningsOf(status).map(diagnostic),
  ];
  show(byId("documents-view"),
    card(table(["Document", "State", "Source", "Received"], rows, 1)),
    card(problems.length > 0
      ? html("div", { class: "problems", tabindex: 0, role: "group", "aria-label": "Errors and warnings" }, ...problems)
      : empty("No rejected documents and no warnings.")));
}
