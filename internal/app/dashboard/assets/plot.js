// @ts-check
// Plots over time, in SVG that stretches to any width without being measured.

import { html, svg } from "./dom.js";

/** @import { History, Point } from "./history.js" */
/** @import { Format } from "./format.js" */
/** @typedef {{time: number, low: number, high: number}} Band */

/**
 * @typedef {object} Plot
 * @property {string} title
 * @property {string} reading The latest figure, in words.
 * @property {{key: string, tone: string}[]} series Several are stacked.
 * @property {Format} format
 * @property {number} height
 * @property {number} [top] The top of a fixed scale.
 * @property {{label: string, value: number, tone: string}[]} [thresholds] One or two, the lower first.
 * @property {string} [empty] What to say while there is nothing above zero to draw.
 * @property {boolean} [noAxis] For a plot that shares the time axis of the one below it.
 */

const labelHeight = 15;

/** @param {History} history @param {Plot} p */
export function plot(history, p) {
  const layers = stack(p.series.map(({ key }) => history.points(key)));
  const thresholds = p.thresholds ?? [];
  const peak = Math.max(0, ...layers.flat(2).map((band) => band.high));
  const highest = Math.max(peak, ...thresholds.map(({ value }) => value));
  const top = p.top ?? (thresholds.length > 0 ? highest * 1.05 || 1 : roundUp(highest));
  /** @param {number} value */
  const y = (value) => p.height - 1 - (value / top) * (p.height - 1 - labelHeight);
  /** @param {number} time @param {number} value */
  const at = (time, value) => `${(1000 - ((history.now - time) / history.span) * 1000).toFixed(1)},${y(value).toFixed(1)}`;
  /** @param {string} kind @param {number} value */
  const line = (kind, value) => svg("line", { class: kind, x2: "100%", y1: Math.round(y(value)) + 0.5, y2: Math.round(y(value)) + 0.5 });
  const blank = peak === 0 && p.empty;
  const scale = thresholds.length > 0 || blank ? [] : p.height > 100 ? [top / 2, top] : [top];

  return html("figure", {},
    html("figcaption", { class: "spread" }, html("span", { class: "quiet" }, p.title), html("strong", {}, p.reading)),
    svg("svg", { class: layers.length > 1 ? "plot stacked" : "plot", height: p.height, role: "img", "aria-label": describe(p, peak) },
      svg("g", {}, ...[0, ...scale].map((value) => line("grid", value))),
      svg("svg", { viewBox: `0 0 1000 ${p.height}`, preserveAspectRatio: "none" },
        ...(blank ? [] : layers.map((runs, i) => layer(runs, p.series[i].tone, i > 0, at)))),
      svg("g", { class: "quiet" },
        ...scale.map((value) => svg("text", { y: y(value) - 4 }, p.format(value))),
        blank && svg("text", { x: "50%", y: "55%", "text-anchor": "middle" }, p.empty)),
      // The lines may lie close together, so the lower one has its label beneath it.
      ...thresholds.map(({ label, value, tone }, i) => svg("g", { class: tone },
        line("threshold", value),
        svg("text", { y: y(value) + (i < thresholds.length - 1 ? 13 : -4) }, `${label} ${p.format(value)}`)))),
    !p.noAxis && html("div", { class: "axis spread", "aria-hidden": "true" },
      html("span", {}, `${history.span / 60_000} min ago`), html("span", {}, "now")));
}

/** @param {Plot} p @param {number} peak */
function describe(p, peak) {
  const limits = (p.thresholds ?? []).map(({ label, value }) => `, ${label} limit ${p.format(value)}`);
  return `${p.title} over time: peak ${p.format(peak)}${limits.join("")}`;
}

/** Lays each series on those before it, and cuts it into runs at its gaps. @param {Point[][]} series */
function stack(series) {
  /** @type {Map<number, number>} */
  const heights = new Map();
  return series.map((points) => {
    /** @type {Band[][]} */
    const runs = [[]];
    for (const { time, value } of points) {
      if (value === null) {
        runs.push([]);
        continue;
      }
      const low = heights.get(time) ?? 0;
      heights.set(time, low + value);
      runs[runs.length - 1].push({ time, low, high: low + value });
    }
    return runs.filter((run) => run.length > 0);
  });
}

/** @param {Band[][]} runs @param {string} tone @param {boolean} onAnother @param {(time: number, value: number) => string} at */
function layer(runs, tone, onAnother, at) {
  let area = "";
  let trace = "";
  for (const run of runs) {
    const upper = run.map((band) => at(band.time, band.high));
    area += `M${upper.join("L")}L${run.map((band) => at(band.time, band.low)).reverse().join("L")}Z`;
    // An empty layer must not draw over the one beneath it.
    const hidden = run.map((band) => onAnother && band.high === band.low);
    trace += upper.map((point, i) => (i === 0 || (hidden[i] && hidden[i - 1]) ? "M" : "L") + point).join("");
  }
  return svg("g", { class: tone }, svg("path", { class: "area", d: area }), svg("path", { class: "trace", d: trace }));
}

/** @param {number} value */
function roundUp(value) {
  if (value <= 0) return 1;
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}
