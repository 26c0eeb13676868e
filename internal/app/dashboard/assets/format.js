// @ts-check
// Numbers and times as people read them.

/** What stands for a figure that is not known. */
export const unknown = "–";

/** @typedef {(value: number) => string} Format */

/** @param {number} base @param {string[]} units @returns {Format} */
const scaled = (base, units) => (value) => {
  let step = 0;
  for (; value >= 999.5 && step < units.length - 1; step++) value /= base;
  return Number(value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0)) + units[step];
};

export const count = scaled(1000, ["", "k", "M", "G", "T"]);
export const bytes = scaled(1024, [" B", " KiB", " MiB", " GiB", " TiB", " PiB"]);
export const bitRate = scaled(1000, [" bit/s", " kbit/s", " Mbit/s", " Gbit/s", " Tbit/s"]);

/** @type {Format} */
export const perSecond = (value) => count(value) + "/s";

/** Only all reads as 100%, and only none as 0%. @type {Format} */
export const percent = (share) => (share > 0 && share < 0.005 ? "<1" : share < 1 && share >= 0.995 ? ">99" : Math.round(share * 100)) + "%";

/** @param {number | null | undefined} value @param {Format} format */
export const ifKnown = (value, format) => (typeof value === "number" ? format(value) : unknown);

/** @param {string} limitType @returns {Format} */
export const unitOf = (limitType) =>
  ({ egress: bitRate, requests: perSecond, "storage-size": bytes, "cache-size": bytes })[limitType] ?? count;

/** @type {Format} */
export function ago(seconds) {
  if (seconds < 2) return "just now";
  if (seconds < 120) return `${Math.floor(seconds)} s ago`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min ago`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h ago` : `${Math.floor(seconds / 86400)} days ago`;
}

/** Both times are the server's, so the viewer's clock does not matter. @param {string} time @param {string} now */
export const since = (time, now) => ago((Date.parse(now) - Date.parse(time)) / 1000);

/** @param {number} n @param {string} noun */
export const plural = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
