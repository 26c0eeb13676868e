// @ts-check
// Routing decisions, by where the client went and why.

import { byId, html, show } from "./dom.js";
import { count, ifKnown, percent, perSecond, unknown } from "./format.js";
import { plot } from "./plot.js";
import { card, empty, seriesTone, swatch, table, tile } from "./widgets.js";

/** @import { Decisions, Router } from "../api" */
/** @import { History } from "./history.js" */

/** @type {Record<string, string>} */
const reasons = {
  preferred: "Got the first choice",
  full: "First choice was full",
  down: "First choice was down",
  drained: "First choice was drained",
  "no-candidate": "No dCDN was a candidate",
};

/** @param {Decisions} d */
const targetOf = (d) => (d.outcome === "dcdn" ? `target dcdn ${d.dcdn}` : `target ${d.outcome}`);

/** Adds the decisions up under every key that is plotted or listed. @param {Router} router */
function totals(router) {
  const sums = new Map([["decisions", 0]]);
  // A skip is a second record of a decision that is counted under its target.
  for (const d of router.decisions.filter(({ outcome }) => outcome !== "skipped")) {
    for (const key of ["decisions", `mode ${d.mode}`, `reason ${d.reason}`, targetOf(d)]) sums.set(key, (sums.get(key) ?? 0) + d.count);
  }
  return sums;
}

/** @param {Router} router @param {History} history */
export function recordTraffic(router, history) {
  for (const [key, total] of totals(router)) history.counter(key, total);
}

/** @param {History} history */
export function trafficTiles(history) {
  /** @param {string} key */
  const rate = (key) => history.latest(key) ?? 0;
  const all = history.latest("decisions");
  return [
    tile({
      section: "traffic", label: "Routing decisions", value: ifKnown(all, perSecond),
      note: `DNS ${count(rate("mode dns"))}, HTTP ${count(rate("mode http"))}`,
    }),
    tile({
      section: "traffic", label: "Sent to a dCDN", tone: rate("target none") > 0 ? "bad" : "",
      value: all ? percent(Math.max(0, 1 - (rate("target fallback") + rate("target none")) / all)) : unknown,
      note: all ? `${percent(rate("reason preferred") / all)} to the first choice` : "no traffic now",
    }),
  ];
}

/** @param {Router} router @param {History} history */
export function showTraffic(router, history) {
  const sums = totals(router);
  const all = history.latest("decisions");
  const targets = [
    ...router.dcdns.map(({ name }, i) => ({ name, key: `target dcdn ${name}`, tone: seriesTone(i) })),
    { name: "Fallback", key: "target fallback", tone: "warn" },
    { name: "No target", key: "target none", tone: "bad" },
  ].filter(({ key }) => sums.get(key));
  /** @param {string} key */
  const figures = (key) => [
    ifKnown(history.latest(key), perSecond), all ? percent((history.latest(key) ?? 0) / all) : unknown, count(sums.get(key) ?? 0),
  ];
  const headings = ["Now", "Part", "Total"];
  const byTarget = targets.map(({ name, key, tone }) => [html("span", {}, swatch(tone), name), ...figures(key)]);
  const byReason = Object.entries(reasons).flatMap(([reason, words]) => (sums.get(`reason ${reason}`) ? [[words, ...figures(`reason ${reason}`)]] : []));

  show(byId("traffic-view"), ...(targets.length === 0 ? [card(empty("No viewer has been routed since the process started."))] : [
    card(plot(history, {
      title: "Decisions by target", reading: ifKnown(all, perSecond), series: targets, format: perSecond, height: 200,
      empty: "No traffic in this time",
    })),
    card(table(["Target", ...headings], byTarget, 3), table(["Reason", ...headings], byReason, 3)),
  ]));
}
