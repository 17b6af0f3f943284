// @ts-check
// Passkeys, and keeping a page up to date. Everything else works without this script.

const POLL_MILLISECONDS = 1000;
/** Changes that the portal did not make, such as a passing deadline, show after this many polls. */
const POLLS_BETWEEN_READS = 30;

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
/** True while the member fills in a form or uses a passkey; the page then stays as it is. */
let isBusy = false;

/** @param {ArrayBuffer | null | undefined} bytes */
function encode(bytes) {
  const binary = Array.from(new Uint8Array(bytes ?? new ArrayBuffer(0)), (byte) => String.fromCharCode(byte)).join("");
  return btoa(binary).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/** @param {string} text */
function decode(text = "") {
  return Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (letter) => letter.charCodeAt(0));
}

/** @param {DOMStringMap} request */
async function createPasskey({ user, name = "", did = "" }) {
  // With the same handle, an authenticator would overwrite the member's earlier passkey.
  const id = new Uint8Array([...decode(user), ...crypto.getRandomValues(new Uint8Array(12))]);
  const credential = /** @type {PublicKeyCredential} */ (
    await navigator.credentials.create({
      publicKey: {
        rp: { name: location.hostname },
        user: { id, name: `${name} (…${did.slice(-8)})`, displayName: name },
        // The portal believes nothing from this step: a signature of its own nonce must follow.
        challenge: crypto.getRandomValues(new Uint8Array(32)),
        pubKeyCredParams: [{ type: "public-key", alg: -7 }],
        authenticatorSelection: { residentKey: "required", requireResidentKey: true, userVerification: "required" },
      },
    })
  );
  const response = /** @type {AuthenticatorAttestationResponse} */ (credential.response);
  return {
    id: encode(credential.rawId),
    response: { publicKey: encode(response.getPublicKey?.()), attestationObject: encode(response.attestationObject) },
  };
}

/** @param {DOMStringMap} request */
async function usePasskey({ challenge, allowed }) {
  /** @type {PublicKeyCredentialDescriptor[]} */
  const allowCredentials = allowed ? [{ type: "public-key", id: decode(allowed) }] : [];
  const credential = /** @type {PublicKeyCredential} */ (
    await navigator.credentials.get({
      publicKey: { challenge: decode(challenge), allowCredentials, userVerification: "required" },
    })
  );
  const response = /** @type {AuthenticatorAssertionResponse} */ (credential.response);
  return {
    response: {
      authenticatorData: encode(response.authenticatorData),
      clientDataJSON: encode(response.clientDataJSON),
      signature: encode(response.signature),
      userHandle: encode(response.userHandle),
    },
  };
}

/** @param {HTMLFormElement} form */
async function sendPasskeyForm(form) {
  const button = /** @type {HTMLButtonElement} */ (form.querySelector("button"));
  const failure = /** @type {HTMLElement} */ (form.querySelector("[role=alert]"));
  const field = /** @type {HTMLInputElement} */ (form.elements.namedItem("credential"));
  isBusy = button.disabled = true;
  failure.textContent = "";
  try {
    const ceremony = form.dataset.passkey === "create" ? createPasskey : usePasskey;
    field.value = JSON.stringify(await ceremony(form.dataset));
    form.submit();
  } catch {
    failure.textContent = window.PublicKeyCredential
      ? "No passkey answered. Try again, and unlock it with your PIN, fingerprint or face."
      : "This browser has no passkeys. Open the page in another, or use a wallet.";
    isBusy = false;
  }
  button.disabled = false;
}

/** What a page says, without what changes from one block to the next. @param {Element} content */
function substance(content) {
  const copy = /** @type {Element} */ (content.cloneNode(true));
  copy.querySelectorAll("[data-volatile], noscript").forEach((part) => part.remove());
  return copy.innerHTML;
}

/** @param {string} mark The portal's activity when the page was made. */
async function follow(mark) {
  const shown = substance(main);
  for (let polls = 1; ; polls++) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
    if (document.hidden || isBusy) continue;
    try {
      const newMark = await (await fetch("/activity")).text();
      if (newMark === mark && polls % POLLS_BETWEEN_READS !== 0) continue;
      const response = await fetch(location.href);
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
      if (response.status >= 500 || !fresh || isBusy) continue;
      if (response.redirected || substance(fresh) !== shown) return location.replace(response.url);
      mark = newMark;
    } catch {
      // The portal may be restarting.
    }
  }
}

main.addEventListener("input", () => (isBusy = true));
main.addEventListener("submit", (event) => {
  const form = /** @type {HTMLFormElement} */ (event.target);
  isBusy = true;
  if (!form.dataset.passkey) return;
  event.preventDefault();
  void sendPasskeyForm(form);
});
window.addEventListener("pageshow", () => (isBusy = false));

const activity = document.querySelector("meta[name=activity]")?.getAttribute("content");
if (activity) void follow(activity);
