// @ts-check
// The small pieces that the sections share.

import { html } from "./dom.js";
import { capital } from "./format.js";

/** @import { Child } from "./dom.js" */
/** @import { Diagnostic } from "../api" */
/** @import { Failure } from "./api.js" */

/** @param {string} text @param {string} tone */
export const badge = (text, tone) => html("span", { class: `badge ${tone}` }, text);

/** @param {string} text @param {string} tone */
export const notice = (text, tone) => html("p", { class: `notice ${tone}` }, capital(text));

/** @param {string} text */
export const empty = (text) => html("p", { class: "empty" }, text);

/** @param {Child[]} children */
export const card = (...children) => html("div", { class: "card" }, ...children);

/** @param {number} index The place of a dCDN in the configuration. */
export const seriesTone = (index) => `series-${index % 6}`;

/** @param {string} tone */
export const swatch = (tone) => html("span", { class: `swatch ${tone}` });

/** @param {{section: string, label: string, value: string, note: string, tone?: string}} t */
export const tile = (t) => html("a", { class: "card tile", href: "#" + t.section },
  html("span", { class: "quiet small" }, t.label),
  html("strong", { class: t.tone ?? "" }, t.value),
  html("span", { class: "quiet small" }, t.note));

/** A fact with no value is left out. @param {Record<string, Child>} pairs */
export const facts = (pairs) => html("dl", { class: "facts" },
  ...Object.entries(pairs).flatMap(([name, value]) => (value ? [html("dt", {}, name), html("dd", {}, value)] : [])));

/** @param {string[]} headings @param {Child[][]} rows @param {number} numbers How many columns, at the end, hold numbers. */
export function table(headings, rows, numbers = 0) {
  /** @param {string} tag @param {Child[]} cells */
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell, i) => html(tag, i < cells.length - numbers ? {} : { class: "number" }, cell)));
  return html("div", { class: "scroll" },
    html("table", {}, html("thead", {}, row("th", headings)), html("tbody", {}, ...rows.map((cells) => row("td", cells)))));
}

/** @param {Diagnostic} d */
export function diagnostic(d) {
  const place = [d.file, d.line, d.column].filter(Boolean).join(":");
  return html("div", { class: `problem ${d.warning ? "warn" : "bad"}` },
    html("div", {}, html("strong", {}, d.warning ? "Warning " : "Error "), place && html("code", { class: "quiet" }, place)),
    html("p", {}, d.message),
    d.element && html("p", { class: "quiet" }, html("code", {}, d.element)),
    d.source && excerpt(d.source, d.offset ?? 0));
}

/** Marks the character at a byte offset. @param {string} source @param {number} offset */
function excerpt(source, offset) {
  const reach = 120;
  const encoded = new TextEncoder().encode(source);
  const before = [...new TextDecoder().decode(encoded.subarray(0, offset))];
  const [marked = " ", ...after] = new TextDecoder().decode(encoded.subarray(offset));
  return html("pre", {},
    (before.length > reach ? "…" : "") + before.slice(-reach).join(""),
    html("mark", {}, marked),
    after.slice(0, reach).join("") + (after.length > reach ? "…" : ""));
}

/** @param {Failure} f */
export const failure = (f) => (f.errors.length > 0 ? f.errors.map(diagnostic) : [notice(f.message, "bad")]);
