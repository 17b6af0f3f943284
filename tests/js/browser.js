// The Chromium on PATH, and browser profiles that each have a passkey authenticator.
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

export function launch() {
  const executablePath = execFileSync("sh", ["-c", "command -v chromium || command -v chromium-browser || command -v google-chrome"]);
  // No name but localhost resolves, so nothing leaves the machine.
  const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1", "--no-proxy-server"];
  return chromium.launch({ executablePath: executablePath.toString().trim(), args });
}

/** Gives `page` a virtual authenticator, and returns a function that sends it DevTools commands. */
export async function addAuthenticator(page, overrides = {}) {
  const devTools = await page.context().newCDPSession(page);
  await devTools.send("WebAuthn.enable");
  const options = {
    protocol: "ctap2",
    transport: "internal",
    hasResidentKey: true,
    hasUserVerification: true,
    isUserVerified: true,
    ...overrides,
  };
  const { authenticatorId } = await devTools.send("WebAuthn.addVirtualAuthenticator", { options });
  return (command, parameters) => devTools.send(`WebAuthn.${command}`, { authenticatorId, ...parameters });
}
