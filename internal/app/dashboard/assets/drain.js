// @ts-check
// The drain buttons, and the dialog that asks before one takes effect.

import { call, Failure } from "./api.js";
import { byId, html, show } from "./dom.js";

/** @param {string} dcdn The empty name is this cache node. @param {boolean} drained */
export function drainButton(dcdn, drained) {
  const verb = drained ? "Restore" : "Drain";
  return html("button", {
    type: "button", "data-drain": dcdn, "data-method": drained ? "DELETE" : "PUT", "aria-label": `${verb} ${dcdn || "this node"}`,
  }, dcdn ? verb : `${verb} this node`);
}

/** @param {string} dcdn @param {string} method */
function effect(dcdn, method) {
  if (method === "DELETE") return "It takes viewers again, as far as its health and limits allow.";
  return dcdn
    ? "New viewers go to the next dCDN, or to the fallback, until you restore it. Those already sent there stay."
    : "Its health check fails, and it sends viewers back to the uCDN's fallback, until you restore it.";
}

/** @param {() => void} changed */
export function startDrains(changed) {
  const dialog = /** @type {HTMLDialogElement} */ (byId("drain"));
  let asked = { method: "", path: "" };

  document.addEventListener("click", ({ target }) => {
    if (!(target instanceof HTMLButtonElement)) return;
    const { drain: dcdn, method } = target.dataset;
    if (dcdn === undefined || !method) return;
    asked = { method, path: dcdn ? `v1/dcdns/${encodeURIComponent(dcdn)}/drain` : "v1/drain" };
    show(byId("drain-title"), `${target.getAttribute("aria-label")}?`);
    show(byId("drain-effect"), effect(dcdn, method));
    show(byId("drain-confirm"), target.textContent);
    show(byId("drain-error"));
    dialog.showModal();
  });
  byId("drain-cancel").addEventListener("click", () => dialog.close());
  byId("drain-confirm").addEventListener("click", async () => {
    const answer = await call(asked.method, asked.path);
    if (answer instanceof Failure) show(byId("drain-error"), `That failed: ${answer.message}.`);
    else dialog.close();
    changed();
  });
}
