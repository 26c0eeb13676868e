// @ts-check
// Builds and updates elements. Strings only ever become text nodes and attribute values.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number>} Attributes */

/** @param {Child[]} children */
const present = (children) => /** @type {(Node | string)[]} */ (children.filter(Boolean));

/** @param {Element} element @param {Attributes} attributes @param {Child[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...present(children));
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {HTMLElement} form @param {string} name */
export const field = (form, name) => String(new FormData(/** @type {HTMLFormElement} */ (form)).get(name) ?? "");

/**
 * Makes the children of an element look like the given ones. It changes only what differs, so that
 * focus, selection and scrolling outlast a refresh. Elements with a data-key keep their identity.
 * @param {Element} parent @param {Child[]} children
 */
export function show(parent, ...children) {
  patchChildren(parent, html("div", {}, ...children));
}

/** @param {Node} node */
const identity = (node) => node.nodeName + " " + (node instanceof Element ? node.getAttribute("data-key") : "");

/** @param {Element} shown @param {Element} wanted */
function patchChildren(shown, wanted) {
  const nodes = [...wanted.childNodes];
  const identities = new Set(nodes.map(identity));
  for (const old of [...shown.childNodes]) if (!identities.has(identity(old))) old.remove();
  nodes.forEach((node, i) => {
    const old = shown.childNodes[i];
    if (!old || identity(old) !== identity(node)) shown.insertBefore(node, old ?? null);
    else if (old instanceof Element && node instanceof Element) patch(old, node);
    else if (old.nodeValue !== node.nodeValue) old.nodeValue = node.nodeValue;
  });
  while (shown.childNodes.length > nodes.length) shown.lastChild?.remove();
}

/** @param {Element} shown @param {Element} wanted */
function patch(shown, wanted) {
  for (const name of shown.getAttributeNames()) if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of wanted.attributes) if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  patchChildren(shown, wanted);
}
