// @ts-check
// Calls the admin API. Paths are relative, so that the page works under a proxy's prefix.

/** @import { Diagnostic } from "../api" */

const tokenKey = "fingerpost-token";
const timeout = 10_000;

/** An answer other than 2xx, or with status 0 no answer at all. */
export class Failure extends Error {
  /** @param {number} status @param {string} detail @param {Diagnostic[]} errors */
  constructor(status, detail, errors = []) {
    super(detail);
    this.status = status;
    this.errors = errors;
  }
}

export const hasToken = () => sessionStorage.getItem(tokenKey) !== null;
export const forgetToken = () => sessionStorage.removeItem(tokenKey);

/** @param {string} token */
export function keepToken(token) {
  // fetch sends each character of a header as one byte.
  sessionStorage.setItem(tokenKey, String.fromCharCode(...new TextEncoder().encode(token.trim())));
}

/**
 * @template T
 * @param {string} method @param {string} path @param {object} [body]
 * @returns {Promise<T | Failure>}
 */
export async function call(method, path, body) {
  try {
    const headers = new Headers(body ? { "Content-Type": "application/json" } : {});
    if (hasToken()) headers.set("Authorization", "Bearer " + sessionStorage.getItem(tokenKey));
    const response = await fetch(path, { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(timeout) });
    if (response.ok) return await response.json();
    // A proxy's error page is not JSON.
    const problem = await response.json().catch(() => ({}));
    return new Failure(response.status, problem.detail ?? `the answer has status ${response.status}`, problem.errors);
  } catch {
    return new Failure(0, "Fingerpost does not answer");
  }
}
