// @ts-check
// The cache node: hit ratio, egress and fullness.

import { byId, html, show, svg } from "./dom.js";
import { drainButton } from "./drain.js";
import { bitRate, bytes, count, ifKnown, percent, perSecond, unknown } from "./format.js";
import { plot } from "./plot.js";
import { badge, card, facts, seriesTone, tile } from "./widgets.js";

/** @import { Cache, Tier } from "../api" */
/** @import { History } from "./history.js" */

/** @param {Cache} cache */
const requestsOf = (cache) => Object.values(cache.requests).reduce((sum, n) => sum + n, 0);

/** @param {Cache} cache @param {History} history */
export function recordCache(cache, history) {
  const requests = history.counter("requests", requestsOf(cache));
  const hits = history.counter("hits", cache.requests.hit);
  history.gauge("hit ratio", requests && hits !== null ? hits / requests : null);
  history.counter("egress", 8 * cache["bytes-sent"]);
}

/** @param {Cache} cache @param {History} history */
export function cacheTiles(cache, history) {
  const requests = requestsOf(cache);
  const largest = cache.disk ?? cache.memory;
  return [
    tile({
      section: "cache", label: "Hit ratio", value: requests ? percent(cache.requests.hit / requests) : unknown,
      note: requests ? `of ${count(requests)} requests` : "no requests yet",
    }),
    tile({
      section: "cache", label: "Egress", value: ifKnown(history.latest("egress"), bitRate),
      note: `requests ${ifKnown(history.latest("requests"), perSecond)}`,
    }),
    tile({
      section: "cache", label: cache.disk ? "Disk in use" : "Memory in use", value: percent(largest.used / largest.limit),
      note: `of ${bytes(largest.limit)}`,
    }),
  ];
}

/** @param {Cache} cache @param {boolean} draining @param {History} history */
export function showCache(cache, draining, history) {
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
      cache.disk && fullness("Disk", cache.disk),
      facts({ Objects: count(cache.objects), Sent: bytes(cache["bytes-sent"]), Disk: !cache.disk && "not configured" })));
}

/** @param {string} name @param {Tier} tier */
function fullness(name, tier) {
  return html("figure", {},
    html("figcaption", { class: "spread" }, html("span", { class: "quiet" }, name), html("strong", {}, `${bytes(tier.used)} of ${bytes(tier.limit)}`)),
    svg("svg", { class: `meter ${seriesTone(2)}`, "aria-hidden": "true" }, svg("rect", { width: `${(100 * tier.used) / tier.limit}%`, height: "100%" })));
}
