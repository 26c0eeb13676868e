// @ts-check
// A card for each dCDN: its health, its advertisement, and its usage against its limits.

import { byId, html, show } from "./dom.js";
import { drainButton } from "./drain.js";
import { ago, capital, percent, since, unitOf } from "./format.js";
import { plot } from "./plot.js";
import { badge, card, empty, facts, notice, seriesTone, swatch, tile } from "./widgets.js";

/** @import { Check, DCDN, Limit } from "../api" */
/** @import { History } from "./history.js" */

// Drawing hundreds of cards each second would stall the page.
const mostCards = 24;
const fewestToFilter = 7;
// The same holds for the thousands of limits that one dCDN may have.
const mostLimits = 12;
const mostErrors = 5;

/** @param {DCDN} d @param {Limit} limit */
const usageKey = (d, limit) => `usage ${d.name} ${limit.name}`;
/** @param {DCDN} d */
const shareKey = (d) => `share ${d.name}`;

/** @param {DCDN} d */
const advertised = (d) => ["fresh", "stale"].includes(d.advertisement.state);
/** @param {DCDN} d */
const inService = (d) => d.healthy && !d.drained && advertised(d);

/** The limits to plot: all, or if there are too many, those with the lowest shares. @param {DCDN} d */
function plotted(d) {
  return d.limits.length <= mostLimits ? d.limits : [...d.limits].sort((a, b) => a.share - b.share).slice(0, mostLimits);
}

/** @param {DCDN[]} dcdns @param {History} history */
export function recordDCDNs(dcdns, history) {
  for (const d of dcdns) {
    history.gauge(shareKey(d), inService(d) ? d.share : 0);
    for (const limit of plotted(d)) history.gauge(usageKey(d, limit), limit.state === "stale" ? null : limit.usage);
  }
}

/** @param {DCDN[]} dcdns */
export function dcdnsTile(dcdns) {
  const serving = dcdns.filter(inService);
  const shedding = serving.filter((d) => d.share < 1).length;
  return tile({
    section: "dcdns", label: "dCDNs in service", value: `${serving.length} of ${dcdns.length}`,
    note: `${shedding || "none"} shedding`, tone: serving.length < dcdns.length ? "warn" : "",
  });
}

/** @param {DCDN[]} dcdns @param {History} history @param {string} now */
export function showDCDNs(dcdns, history, now) {
  const filter = /** @type {HTMLInputElement} */ (byId("dcdn-filter"));
  filter.hidden = dcdns.length < fewestToFilter && filter.value === "";
  const matching = dcdns.filter((d) => d.name.toLowerCase().includes(filter.value.trim().toLowerCase()));
  /** @param {DCDN} d */
  const calm = (d) => Number(inService(d) && d.share === 1 && !d.stale);
  if (matching.length > mostCards) matching.sort((a, b) => calm(a) - calm(b));
  show(byId("dcdns-view"),
    ...matching.slice(0, mostCards).map((d) => dcdnCard(d, seriesTone(dcdns.indexOf(d)), history, now)),
    matching.length > mostCards && card(empty(`${matching.length - mostCards} more. Those in trouble come first; filter by name for the rest.`)),
    matching.length === 0 && card(empty(dcdns.length > 0 ? "No dCDN has such a name." : "No dCDN is configured under router.dcdns.")));
}

/** @param {DCDN} d @param {string} tone @param {History} history @param {string} now */
function dcdnCard(d, tone, history, now) {
  const errors = [d["health-check"], d.telemetry, d.prometheus, ...d.limits].flatMap((part) => part?.error ?? []);
  return html("article", { class: "card", "data-key": d.name, "aria-label": d.name },
    html("div", { class: "spread" },
      html("div", { class: "row" }, html("h3", {}, swatch(tone), d.name), ...badges(d)),
      drainButton(d.name, d.drained)),
    facts({
      Advertisement: advertisement(d),
      "Health check": lastHeard(d["health-check"], now) ?? "not configured",
      Telemetry: lastHeard(d.telemetry, now),
      Prometheus: lastHeard(d.prometheus, now),
    }),
    ...plotted(d).map((limit) => usagePlot(d, limit, tone, history)),
    d.limits.length > mostLimits &&
      html("p", { class: "quiet small" }, `${d.limits.length - mostLimits} more limits. Those that admit the fewest clients come first.`),
    d.limits.length === 0 && advertised(d) && html("p", { class: "quiet small" }, "It advertises no capacity limit."),
    plot(history, {
      title: "Admitted share", reading: inService(d) ? percent(d.share) : "out of service",
      series: [{ key: shareKey(d), tone }], format: percent, top: 1, height: 56,
    }),
    ...[...[...new Set(errors)].slice(0, mostErrors), ...(d.notes ?? [])].map((text) => notice(text, "warn")));
}

/** @param {DCDN} d */
function badges(d) {
  const troubles = [
    !d.healthy && badge("Down", "bad"),
    d.drained && badge("Drained", "warn"),
    !advertised(d) && badge("No advertisement", "bad"),
    inService(d) && d.share < 1 && (d.share > 0 ? badge("Shedding", "warn") : badge("Full", "bad")),
    d.stale && badge("Stale telemetry", "warn"),
  ];
  const state = troubles.some(Boolean) ? troubles : [badge(d["health-check"] ? "Healthy" : "In service", "good")];
  return [...state, d.limits.some((limit) => limit.unenforced) && badge("Limit not enforced", "warn")];
}

/** @param {DCDN} d */
function advertisement({ advertisement: a }) {
  const verb = { file: "read", pull: "pulled", push: "pushed" }[a.origin ?? "file"];
  const age = a.state === "missing" ? "none has arrived" : `${verb} ${ago(a["age-seconds"])}`;
  const trouble = a.state === "stale" || a.state === "dropped" ? a.state : a.errors && "update failed";
  return html("span", {}, age, trouble && ", ", trouble && html("a", { class: "bad", href: "#documents" }, trouble));
}

/** @param {Check | undefined} check @param {string} now */
function lastHeard(check, now) {
  return check && (check.at ? since(check.at, now) : "no answer yet") + (check.error ? ", failing" : "");
}

/** @param {DCDN} d @param {Limit} limit @param {string} tone @param {History} history */
function usagePlot(d, limit, tone, history) {
  const format = unitOf(limit["limit-type"]);
  const [soft, hard] = [limit["maximum-soft"], limit["maximum-hard"]];
  const remarks = [
    limit.name !== limit["limit-type"] && limit.name,
    limit.scope && `for ${limit.scope.values.slice(0, 3).join(", ")}${limit.scope.values.length > 3 ? "…" : ""}`,
    { inline: "as advertised", counted: "counted here", stale: "last known", live: "", unmetered: "" }[limit.state],
    limit.unenforced?.split(":")[0],
    d.limits.length > 1 && limit.share < 1 && `admits ${percent(limit.share)}`,
  ];
  return plot(history, {
    title: [capital(limit["limit-type"].replace("-", " ")), ...remarks].filter(Boolean).join(" · "),
    reading: limit.usage === null ? "unmetered" : format(limit.usage),
    series: [{ key: usageKey(d, limit), tone }], format, height: 124, noAxis: true,
    thresholds: [...(soft < hard ? [{ label: "soft", value: soft, tone: "warn" }] : []), { label: "hard", value: hard, tone: "bad" }],
  });
}
