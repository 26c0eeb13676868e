// @ts-check
// Polls the status, and shows the sections that the process's roles call for.

import { call, Failure, forgetToken, hasToken, keepToken } from "./api.js";
import { cacheTiles, recordCache, showCache } from "./cache.js";
import { clusterTile, showCluster } from "./cluster.js";
import { dcdnsTile, recordDCDNs, showDCDNs } from "./dcdns.js";
import { problemsTile, showDocuments } from "./documents.js";
import { byId, html, show } from "./dom.js";
import { startDrains } from "./drain.js";
import { startExplain } from "./explain.js";
import { capital } from "./format.js";
import { History } from "./history.js";
import { startScratchPad } from "./scratchpad.js";
import { recordTraffic, showTraffic, trafficTiles } from "./traffic.js";

/** @import { Status } from "../api" */

const interval = 1000;
const history = new History();
/** @type {Status | undefined} */
let shown;
let latest = 0;
let timer = 0;

async function poll() {
  clearTimeout(timer);
  const turn = ++latest;
  /** @type {Status | Failure} */
  const answer = await call("GET", "v1/status");
  if (turn !== latest) return;
  // A dCDN's token is known to the server, and so gets 403.
  if (answer instanceof Failure && (answer.status === 401 || (answer.status === 403 && hasToken()))) return askForToken();
  timer = setTimeout(poll, interval);
  if (answer instanceof Failure) return showOutage(answer);
  record(answer);
  showStatus(answer);
}

/** @param {Status} status */
function record(status) {
  history.advance(Date.parse(status.time));
  if (status.router) {
    recordDCDNs(status.router.dcdns, history);
    recordTraffic(status.router, history);
  }
  if (status.cache) recordCache(status.cache, history);
}

/** @param {Status} status */
function showStatus(status) {
  const { router, cache, cluster } = (shown = status);
  const sections = Object.entries({ dcdns: router, traffic: router, cache, cluster, documents: true, explain: router, mel: true });
  for (const [id, wanted] of sections) byId(id).hidden = !wanted;
  show(byId("nav"), ...sections.map(([id, wanted]) => wanted && html("a", { href: "#" + id }, byId(id + "-title").textContent)));
  show(byId("summary"),
    ...(router ? [...trafficTiles(history), dcdnsTile(router.dcdns)] : []),
    ...(cache ? cacheTiles(cache, history) : []),
    cluster && clusterTile(cluster),
    problemsTile(status));
  if (router) {
    showDCDNs(router.dcdns, history, status.time);
    showTraffic(router, history);
  }
  if (cache) showCache(cache, status.draining, history);
  if (cluster) showCluster(cluster, status.time);
  showDocuments(status);
  const roles = [router && "router", cache && "cache node"].filter(Boolean).join(" and ");
  show(byId("footer"), `Fingerpost ${status.version}, running as ${roles}. Plots begin when this page opens; totals, when the process starts.`);
  setState(status.draining ? "Draining" : "Live", status.draining ? "warn" : "good");
}

/** @param {Failure} failure */
function showOutage(failure) {
  history.interrupt();
  const age = shown ? ` The figures below are from ${new Date(shown.time).toLocaleTimeString()}.` : "";
  setState("Offline", "bad", `${capital(failure.message)}.${age} Trying again.`);
}

function askForToken() {
  show(byId("sign-in-error"), hasToken() && "That is not the admin token.");
  forgetToken();
  shown = undefined;
  show(byId("nav"));
  setState("Signed out", "quiet");
  byId("sign-in").hidden = false;
  byId("token").focus();
}

/** @param {string} word @param {string} tone @param {string} [outage] */
function setState(word, tone, outage) {
  show(byId("connection"), word);
  byId("connection").className = `badge ${tone}`;
  show(byId("outage"), outage);
  byId("outage").hidden = !outage;
  byId("main").classList.toggle("outdated", Boolean(outage));
  byId("main").hidden = !shown;
  byId("sign-in").hidden = true;
  byId("sign-out").hidden = !hasToken();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = /** @type {HTMLInputElement} */ (byId("token"));
  keepToken(token.value);
  token.value = "";
  poll();
});
byId("sign-out").addEventListener("click", () => {
  forgetToken();
  location.reload();
});
byId("dcdn-filter").addEventListener("input", () => shown?.router && showDCDNs(shown.router.dcdns, history, shown.time));
document.title = `Fingerpost · ${location.host}`;
startDrains(poll);
startExplain();
startScratchPad();
poll();
