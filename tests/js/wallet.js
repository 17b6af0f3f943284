// Answers a presentation request as wallets do: with a VP JWT, and with an SD-JWT presentation bound to the key.
import { createHash, randomBytes } from "node:crypto";
import { json } from "node:stream/consumers";
import { SDJwtVcInstance } from "@sd-jwt/sd-jwt-vc";
import { ES256Signer } from "did-jwt";
import { createVerifiableCredentialJwt, createVerifiablePresentationJwt } from "did-jwt-vc";

const { did, jwk, nonce, audience } = await json(process.stdin);
const { d, ...publicJwk } = jwk;
const holder = { did, alg: "ES256", signer: ES256Signer(Buffer.from(d, "base64url")) };
const issuer = { did: "did:web:issuer.example", alg: "ES256", signer: ES256Signer(randomBytes(32)) };
const context = { "@context": ["https://www.w3.org/2018/credentials/v1"] };
const claims = { name: "Zoë Müller", member: true };

const vc = { ...context, type: ["VerifiableCredential"], credentialSubject: claims };
const verifiableCredential = [await createVerifiableCredentialJwt({ sub: did, vc }, issuer)];
const vp = await createVerifiablePresentationJwt(
  { vp: { ...context, type: ["VerifiablePresentation"], verifiableCredential } },
  holder,
  { challenge: nonce, domain: audience },
);

const sdJwtVc = new SDJwtVcInstance({
  signer: issuer.signer,
  signAlg: "ES256",
  kbSigner: holder.signer,
  kbSignAlg: "ES256",
  hasher: (data) => createHash("sha256").update(data).digest(),
  hashAlg: "sha-256",
  saltGenerator: (length) => randomBytes(length).toString("base64url"),
});
const iat = Math.floor(Date.now() / 1000);
const payload = { iss: issuer.did, iat, vct: "Membership", cnf: { jwk: publicJwk }, ...claims };
const credential = await sdJwtVc.issue(payload, { _sd: ["name"] });
const sdJwt = await sdJwtVc.present(credential, { name: true }, { kb: { payload: { iat, aud: audience, nonce } } });

console.log(JSON.stringify({ vp, sdJwt }));
