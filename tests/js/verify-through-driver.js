// Signs a JWT whose `kid` is `#controller`, and verifies it with did-jwt against that method as our driver gives it.
import { json } from "node:stream/consumers";
import { createJWT, ES256Signer, verifyJWT } from "did-jwt";

const { did, jwk, driver } = await json(process.stdin);
const kid = `${did}#controller`;
// did-jwt tries every key of a document, whatever the `kid`, so it is shown just that one.
async function resolve(didUrl) {
  const result = await (await fetch(`${driver}/1.0/identifiers/${encodeURIComponent(didUrl)}?noCache=true`)).json();
  result.didDocument.verificationMethod = result.didDocument.verificationMethod.filter(({ id }) => id === kid);
  return result;
}
const signer = ES256Signer(Buffer.from(jwk.d, "base64url"));
const token = await createJWT({ hello: "world" }, { issuer: did, signer }, { alg: "ES256", kid });
const outcome = await verifyJWT(token, { resolver: { resolve }, proofPurpose: "assertionMethod" }).then(
  ({ signer }) => ({ signer }),
  (error) => ({ error: error.message }),
);
console.log(JSON.stringify(outcome));
