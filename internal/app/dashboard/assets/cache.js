// @ts-check
// The cache node: hit ratio, egress and fullness.

import { byId, html, show, svg } from "./dom.js";
import { drainButton } from "./drain.js";
import { bitRate, bytes, count, ifKnown, percent, perSecond, unknown } from "./format.js";
import { plot } from "./plot.js";
import { badge, card, facts, seriesTone, tile } from "./widgets.js";

/** @import { Cache, Tier } from "../api" */
/** @import { History } from "./history.js" */

/** @param {Cache} cache @param {string[]} results */
const requestsOf = (cache, results = Object.keys(cache.requests)) => results.reduce((sum, result) => sum + cache.requests[result], 0);

/** A hit is a request whose body needed no fetch of its own. @param {Cache} cache */
const hitsOf = (cache) => requestsOf(cache, ["hit", "stale", "revalidated", "collapsed"]);

/** Denials, synthetic responses and redirects to the fallback count for neither side. @param {Cache} cache */
const lookupsOf = (cache) => hitsOf(cache) + requestsOf(cache, ["miss", "pass"]);

/** @param {Cache} cache @param {History} history */
export function recordCache(cache, history) {
  const lookups = history.counter("lookups", lookupsOf(cache));
  const hits = history.counter("hits", hitsOf(cache));
  history.gauge("hit ratio", lookups && hits !== null ? hits / lookups : null);
  history.counter("requests", requestsOf(cache));
  history.counter("egress", 8 * cache["bytes-sent"]);
}

/** @param {Cache} cache @param {History} history */
export function cacheTiles(cache, history) {
  const lookups = lookupsOf(cache);
  const hasDisk = cache.disk.limit > 0;
  const largest = hasDisk ? cache.disk : cache.memory;
  return [
    tile({
      section: "cache", label: "Hit ratio", value: lookups ? percent(hitsOf(cache) / lookups) : unknown,
      note: lookups ? `of ${count(lookups)} since the start` : "no requests yet",
    }),
    tile({
      section: "cache", label: "Egress", value: ifKnown(history.latest("egress"), bitRate),
      note: `requests ${ifKnown(history.latest("requests"), perSecond)}`,
    }),
    tile({
      section: "cache", label: hasDisk ? "Disk in use" : "Memory in use", value: percent(largest.used / largest.limit),
      note: `of ${bytes(largest.limit)}`,
    }),
  ];
}

/** @param {Cache} cache @param {boolean} draining @param {History} history */
export function showCache(cache, draining, history) {
  const results = Object.entries(cache.requests).filter(([, n]) => n > 0).sort((a, b) => b[1] - a[1]).map(([result, n]) => `${count(n)} ${result}`);
  const shape = { height: 150, empty: "Nothing in this time" };
  show(byId("cache-view"),
    card(plot(history, {
      ...shape, title: "Hit ratio", reading: ifKnown(history.latest("hit ratio"), percent),
      series: [{ key: "hit ratio", tone: seriesTone(0) }], format: percent, top: 1,
    })),
    card(plot(history, {
      ...shape, title: "Egress", reading: ifKnown(history.latest("egress"), bitRate),
      series: [{ key: "egress", tone: seriesTone(1) }], format: bitRate,
    })),
    card(
      html("div", { class: "spread" }, draining ? badge("Draining", "warn") : badge("Serving", "good"), drainButton("", draining)),
      fullness("Memory", cache.memory),
      cache.disk.limit > 0 && fullness("Disk", cache.disk),
      facts({
        Disk: cache.disk.limit === 0 && "not configured",
        Objects: count(cache.objects),
        Sent: bytes(cache["bytes-sent"]),
        Fetched: bytes(cache["origin-bytes"]),
        Requests: results.join(", ") || "none yet",
      })));
}

/** @param {string} name @param {Tier} tier */
function fullness(name, tier) {
  return html("figure", {},
    html("figcaption", { class: "spread" }, html("span", { class: "quiet" }, name), html("strong", {}, `${bytes(tier.used)} of ${bytes(tier.limit)}`)),
    svg("svg", { class: `meter ${seriesTone(2)}`, "aria-hidden": "true" }, svg("rect", { width: `${(100 * tier.used) / tier.limit}%`, height: "100%" })));
}
