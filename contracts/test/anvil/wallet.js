// A member's wallet, made of jose, and what a relayer does with its tokens.
import assert from "node:assert/strict";
import { KeyObject, createHash, randomBytes, sign as signBytes } from "node:crypto";
import { hexlify } from "ethers";
import { CompactSign, exportJWK, generateKeyPair } from "jose";
import { CHAIN_ID, mined } from "./chain.js";

export const AUDIENCE = "x509_san_dns:portal.example";
export const ORIGIN = "https://portal.example";

const sha256 = (data) => createHash("sha256").update(data).digest();
const decode = (text) => Buffer.from(text, "base64url");

export async function newWallet() {
  const { privateKey } = await generateKeyPair("ES256", { extractable: true });
  const { x, y, d } = await exportJWK(privateKey);
  return { privateKey, secret: decode(d), qx: hexlify(decode(x)), qy: hexlify(decode(y)) };
}

/** Signs `payload` byte for byte, so that a test chooses its whitespace and escapes. */
export function sign(wallet, payload, header = { typ: "kb+jwt" }) {
  return new CompactSign(Buffer.from(payload)).setProtectedHeader({ alg: "ES256", ...header }).sign(wallet.privateKey);
}

export function keyBindingPayload(nonce) {
  return JSON.stringify({ iat: 1_800_000_000, aud: AUDIENCE, nonce, sd_hash: randomBytes(32).toString("base64url") });
}

export function toEvidence(token, hash, { qx, qy }) {
  const [header, payload, signature] = token.split(".").map(decode);
  const at = payload.indexOf(hash);
  assert.notEqual(at, -1, "the token does not hold the hash");
  const [prefix, suffix] = [payload.subarray(0, at), payload.subarray(at + hash.length)];
  return { header, prefix, suffix, r: signature.subarray(0, 32), s: signature.subarray(32), qx, qy };
}

/** What a browser and its passkey make of the challenge `hash`. */
export function assertion({ privateKey, qx, qy }, hash) {
  const challenge = Buffer.from(hash, "hex").toString("base64url");
  const clientData = { type: "webauthn.get", challenge, origin: ORIGIN, crossOrigin: false };
  const clientDataJSON = Buffer.from(JSON.stringify(clientData));
  const authenticatorData = Buffer.concat([sha256(new URL(ORIGIN).host), Buffer.from([0x05, 0, 0, 0, 1])]);
  const signed = Buffer.concat([authenticatorData, sha256(clientDataJSON)]);
  const key = privateKey instanceof KeyObject ? privateKey : KeyObject.from(privateKey);
  const signature = signBytes("sha256", signed, { key, dsaEncoding: "ieee-p1363" });
  return { authenticatorData, clientDataJSON, r: signature.subarray(0, 32), s: signature.subarray(32), qx, qy };
}

export async function bootstrap(controller, wallet, ...audience) {
  const salt = randomBytes(32);
  const overload = `bootstrapIdentityFull(bytes32,bytes32,bytes32${audience.length ? ",string" : ""})`;
  const { gasUsed } = await mined(controller[overload](salt, wallet.qx, wallet.qy, ...audience));
  return { did: (await controller.predictIdentity(controller.runner.address, salt)).toLowerCase(), gasUsed };
}

export async function nextInstruction(controller, did, operations) {
  const { timestamp } = await controller.runner.provider.getBlock("latest");
  const scope = [CHAIN_ID, controller.target.toLowerCase(), did, await controller.nonces(did), timestamp + 3600];
  const text = ["HI1", ...scope, hexlify(randomBytes(16)), operations].join("|");
  return { text, hash: sha256(text).toString("hex") };
}

/** Has each wallet sign `payloadFor(hash)`, submits the tokens, and returns the receipt. */
export async function execute(controller, did, operations, wallets, payloadFor = keyBindingPayload, header) {
  const { text, hash } = await nextInstruction(controller, did, operations);
  const approve = async (wallet) => toEvidence(await sign(wallet, payloadFor(hash), header), hash, wallet);
  return mined(controller.execute(await Promise.all(wallets.map(approve)), text));
}

/** A presentation of exactly `size` bytes around a credential that is a JWT, and so one long string. */
export function presentationPayload(nonce, size) {
  const around = (credential) =>
    JSON.stringify({
      iss: `did:ethr:eip155:${CHAIN_ID}:0x${"ab".repeat(20)}`,
      aud: AUDIENCE,
      iat: 1_800_000_000,
      exp: 1_800_000_600,
      vp: {
        "@context": ["https://www.w3.org/2018/credentials/v1"],
        type: ["VerifiablePresentation"],
        verifiableCredential: [credential],
      },
      nonce,
    });
  return around(randomBytes(size).toString("base64url").slice(0, size - around("").length));
}
