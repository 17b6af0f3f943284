// Issues an ES256 JWT credential with did-jwt-vc.
import { ES256Signer } from "did-jwt";
import { createVerifiableCredentialJwt } from "did-jwt-vc";
import { answer } from "./json.js";

await answer(({ issuer, kid, key }) => {
  const vc = {
    "@context": ["https://www.w3.org/2018/credentials/v1"],
    type: ["VerifiableCredential"],
    credentialSubject: { member: true },
  };
  const signer = ES256Signer(Buffer.from(key.d, "base64url"));
  const payload = { sub: "did:example:holder", nbf: 1704067200, vc };
  return createVerifiableCredentialJwt(payload, { did: issuer, signer, alg: "ES256" }, { header: { kid } });
});
