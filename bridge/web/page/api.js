// Requests to the bridge.

const PATIENCE_MS = 5000;

// Resolves to { code, body, headers }. The body is parsed JSON, or else a Blob. Without an answer, the code is 0.
// Beside fetch's own, the options are `json`, a value to send, and `patience`, in milliseconds.
export async function ask(path, { json, patience = PATIENCE_MS, ...options } = {}) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), patience);
  try {
    const sending = json === undefined ? {} : { method: "POST", body: JSON.stringify(json) };
    const response = await fetch(path, { ...sending, ...options, signal: abort.signal });
    const isJson = options.method !== "HEAD" && response.headers.get("Content-Type")?.startsWith("application/json");
    return {
      code: response.status,
      body: await (isJson ? response.json() : response.blob()),
      headers: response.headers,
    };
  } catch {
    return { code: 0, body: { error: "The bridge did not answer. Try again." } };
  } finally {
    clearTimeout(timer);
  }
}
