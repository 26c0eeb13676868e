// @ts-check
// The members of the cluster, and how far each has caught up.

import { byId, html, show } from "./dom.js";
import { capital, since, unknown } from "./format.js";
import { badge, facts, notice, table, tile } from "./widgets.js";

/** @import { Cluster, Member } from "../api" */

const mostRows = 50;
const tones = { up: "good", silent: "bad", stopped: "quiet" };

/** @param {Cluster} cluster */
const newestVersion = (cluster) => Math.max(cluster["state-version"], ...cluster.members.map((m) => m["state-version"]));

/** @param {Member} m @param {number} newest */
const isBehind = (m, newest) => m.state === "up" && m["state-version"] < newest;

/** @param {Cluster} cluster */
export function clusterTile(cluster) {
  const tileOf = { section: "cluster", label: "Cluster members up" };
  if (!cluster.connected) return tile({ ...tileOf, value: "Cut off", note: "NATS is out of reach", tone: "bad" });
  const newest = newestVersion(cluster);
  const up = cluster.members.filter((m) => m.state === "up").length;
  const behind = cluster.members.filter((m) => isBehind(m, newest)).length;
  return tile({
    ...tileOf, value: `${up} of ${cluster.members.length}`, tone: cluster.members.some((m) => m.state === "silent") ? "warn" : "",
    note: behind ? `${behind} behind` : `at state version ${newest}`,
  });
}

/** @param {Cluster} cluster @param {string} now */
export function showCluster(cluster, now) {
  const newest = newestVersion(cluster);
  /** @param {Member} m */
  const calm = (m) => Number(m.state === "up" && !isBehind(m, newest) && !m.skipped && !m.self);
  const members = cluster.members.length > mostRows ? cluster.members.toSorted((a, b) => calm(a) - calm(b)) : cluster.members;
  const rows = members.slice(0, mostRows).map((m) => [
    html("span", {}, m.name, m.self && html("span", { class: "quiet" }, " (this one)")),
    html("span", { class: "row" },
      badge(capital(m.state), tones[m.state]),
      isBehind(m, newest) && badge("Behind", "warn"),
      Boolean(m.skipped) && badge(`Skipped ${m.skipped}`, "warn")),
    String(m["state-version"]),
    m["last-seen"] ? since(m["last-seen"], now) : "never",
    m.roles?.join(", ") || unknown,
    m.version || unknown,
  ]);
  show(byId("cluster-view"),
    !cluster.connected && notice("NATS is out of reach. This member serves its last state, and refuses pushes, drains and purges.", "bad"),
    facts({ Name: cluster.name, NATS: cluster.connected ? cluster.server : cluster.error }),
    table(["Member", "State", "State version", "Last heard", "Roles", "Release"], rows),
    members.length > mostRows && html("p", { class: "quiet small" }, `${members.length - mostRows} more are in GET /v1/cluster. Those in trouble come first.`),
    ...(cluster.problems ?? []).map((p) => notice(`Skipped ${p.entry} at state version ${p["state-version"]}: ${p.error}`, "warn")));
}
