// Signs a JWT as a DID, and verifies it with did-jwt through the reference resolver.
import { json } from "node:stream/consumers";
import { createJWT, ES256Signer, verifyJWT } from "did-jwt";
import { Resolver } from "did-resolver";
import { getResolver } from "ethr-did-resolver";

const { did, jwk, rpcUrl, registry } = await json(process.stdin);
const resolver = new Resolver(getResolver({ networks: [{ name: "eip155:8453", chainId: 8453, rpcUrl, registry }] }));
const signer = ES256Signer(Buffer.from(jwk.d, "base64url"));
const token = await createJWT({ hello: "world" }, { issuer: did, signer }, { alg: "ES256" });
const outcome = await verifyJWT(token, { resolver, proofPurpose: "authentication" }).then(
  ({ signer }) => ({ signer }),
  (error) => ({ error: error.message }),
);
console.log(JSON.stringify(outcome));
