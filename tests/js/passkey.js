// Has Chromium's virtual authenticator, holding the key `jwk`, answer each request at `origin`.
import { createPrivateKey } from "node:crypto";
import { addAuthenticator, launch } from "./browser.js";
import { answer } from "./json.js";

await answer(async ({ jwk, requests }) => {
  const browser = await launch();
  const page = await browser.newPage();
  await page.route("**/*", (route) => route.fulfill({ contentType: "text/html", body: "<title>Approve</title>" }));
  const authenticator = await addAuthenticator(page);
  const privateKey = createPrivateKey({ key: jwk, format: "jwk" }).export({ type: "pkcs8", format: "der" });
  const credential = {
    credentialId: btoa("passkey"),
    userHandle: btoa("member"),
    isResidentCredential: true,
    rpId: "localhost",
    privateKey: privateKey.toString("base64"),
    signCount: 0,
  };
  await authenticator("addCredential", { credential });

  const assertions = [];
  for (const { origin, hash, isUserVerified = true } of requests) {
    await page.goto(origin);
    await authenticator("setResponseOverrideBits", { isBadUV: !isUserVerified });
    const challenge = Buffer.from(hash, "hex").toString("base64url");
    const assert = async (options) => {
      const publicKey = PublicKeyCredential.parseRequestOptionsFromJSON(options);
      return (await navigator.credentials.get({ publicKey })).toJSON();
    };
    const allowCredentials = [{ type: "public-key", id: Buffer.from("passkey").toString("base64url") }];
    const userVerification = isUserVerified ? "required" : "discouraged";
    assertions.push(await page.evaluate(assert, { challenge, userVerification, allowCredentials }));
  }
  await browser.close();
  return assertions;
});
