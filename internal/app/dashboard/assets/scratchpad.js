// @ts-check
// The MEL scratch pad. The server evaluates, so the result is the one that a rule would get.

import { call, Failure } from "./api.js";
import { byId, field, html, show } from "./dom.js";
import { failure } from "./widgets.js";

/** @import { Evaluation } from "../api" */

const typingPause = 200;

export function startScratchPad() {
  const form = byId("mel-form");
  const result = byId("mel-result");
  /** @param {string} name */
  const lines = (name) => field(form, name).split("\n").filter((line) => line.trim());
  let latest = 0;
  let timer = 0;

  async function evaluate() {
    const turn = ++latest;
    const expression = field(form, "expression");
    if (!expression.trim()) return show(result, html("p", { class: "quiet" }, "Try ", html("code", {}, "path_element(req.uri, -1)"), "."));
    /** @type {Evaluation | Failure} */
    const answer = await call("POST", "v1/mel", {
      expression,
      method: field(form, "method").trim(),
      url: field(form, "url").trim(),
      client: field(form, "client").trim(),
      status: Math.trunc(Number(field(form, "status"))),
      headers: lines("headers"),
      "response-headers": lines("response-headers"),
    });
    if (turn !== latest) return;
    if (answer instanceof Failure) return show(result, ...failure(answer));
    show(result, html("p", { class: "quiet small" }, `Result: ${answer.type}${answer.value ? "" : ", empty"}`), html("pre", { class: "value" }, answer.value));
  }

  form.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(evaluate, typingPause);
  });
  evaluate();
}
