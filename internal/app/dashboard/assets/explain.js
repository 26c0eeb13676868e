// @ts-check
// The explain form: a client and a URL in, the live decision out.

import { call, Failure } from "./api.js";
import { byId, field, html, show } from "./dom.js";
import { capital, percent, unitOf } from "./format.js";
import { badge, facts, failure, notice } from "./widgets.js";

/** @import { Explanation, Verdict } from "../api" */

export function startExplain() {
  const form = byId("explain-form");
  let latest = 0;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const turn = ++latest;
    const query = new URLSearchParams(["client", "url", "mode"].map((name) => [name, field(form, name).trim()]));
    /** @type {Explanation | Failure} */
    const answer = await call("GET", `v1/explain?${query}`);
    if (turn === latest) show(byId("explain-result"), ...(answer instanceof Failure ? failure(answer) : explanation(answer)));
  });
}

/** @param {Explanation} e */
function explanation(e) {
  const place = [e.country, ...(e.subdivisions ?? []), e.asn && `as${e.asn}`].filter(Boolean).join(", ");
  const target = { dcdn: `Sent to ${e.dcdn}`, fallback: "Sent to the fallback", none: "No target and no fallback" }[e.outcome];
  const why = e.reason === "no-candidate" ? "no dCDN is a candidate" : `the first choice is ${e.reason}`;
  const dns = e.mode === "dns";
  return [
    html("h3", {}, target, e.reason !== "preferred" && `: ${why}`),
    facts({
      Client: e.client + (place && ` (${place})`),
      Host: e.host,
      Answer: html("code", {}, e.answer ? (dns ? "" : "302 ") + e.answer : dns ? "SERVFAIL" : "503"),
      "ECS scope": e.scope !== undefined && `/${e.scope}`,
      "Asked at": new Date().toLocaleTimeString(),
    }),
    ...e.dcdns.flatMap((v) => (v.warning ? [notice(v.warning, "warn")] : [])),
    ...e.dcdns.map(verdict),
  ];
}

/** @param {Verdict} v */
function verdict(v) {
  const tone = v.chosen ? "good" : ["down", "drained", "full", "unable"].includes(v.reason) ? "warn" : "quiet";
  const limits = (v.limits ?? []).map((limit) => {
    const format = unitOf(limit.type);
    const usage = limit.usage === undefined ? "no reading" : format(limit.usage);
    return `${capital(limit.type)}: ${usage}, soft ${format(limit.soft)}, hard ${format(limit.hard)}; ` +
      `admits ${percent(limit.share)}, ${limit.admits ? "this client included" : "but not this client"}`;
  });
  const standing = [`Priority ${v.priority}`, `weight ${v.weight}`, v.match && `footprint ${v.match}`, v.source].filter(Boolean).join(" · ");
  return html("div", { class: "verdict" },
    html("div", { class: "row" }, html("strong", {}, v.name), badge(v.chosen ? "Chosen" : capital(v.reason.replaceAll("-", " ")), tone)),
    html("div", {}, html("p", {}, v.detail), ...[standing, ...limits].map((line) => html("p", { class: "quiet small" }, line))));
}
