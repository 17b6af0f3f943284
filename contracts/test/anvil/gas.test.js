// Gas of whole transactions, from their receipts: the intrinsic cost and calldata are included.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { deployController, mined, startChain } from "./chain.js";
import {
  AUDIENCE,
  ORIGIN,
  assertion,
  bootstrap,
  execute,
  keyBindingPayload,
  newWallet,
  nextInstruction,
  presentationPayload,
} from "./wallet.js";

const chain = await startChain("osaka");
after(chain.stop);
const { controller, gasUsed: deploymentGas } = await deployController(chain);
const wallet = await newWallet();

const point = ({ qx, qy }) => qx.slice(2) + qy.slice(2);
const PUBLISH_KEY = `SetAttr|did/pub/JsonWebKey2020/veriKey|0x04${point(await newWallet())}|31536000`;
const ADD_SERVICE = `SetAttr|did/svc/LinkedDomains|0x${Buffer.from("https://example.com").toString("hex")}|31536000`;

/** A presentation of exactly `size` bytes around a credential that is JSON, with many short members. */
function densePresentationPayload(nonce, size) {
  const credentialSubject = {};
  const text = () => JSON.stringify({ aud: AUDIENCE, vp: { verifiableCredential: [{ credentialSubject }] }, nonce });
  for (let i = 0; text().length < size - 64; i++) credentialSubject[`claim${i}`] = `value of ${i}`;
  return text().padEnd(size);
}

async function setAttributeGas(payloadFor, ...audience) {
  const { did } = await bootstrap(controller, wallet, ...audience);
  return (await execute(controller, did, PUBLISH_KEY, [wallet], payloadFor)).gasUsed;
}

async function shortServiceGas() {
  const { did } = await bootstrap(controller, wallet, AUDIENCE);
  return (await execute(controller, did, ADD_SERVICE, [wallet])).gasUsed;
}

async function passkeyGas() {
  const { did } = await bootstrap(controller, wallet, ORIGIN);
  const { text, hash } = await nextInstruction(controller, did, ADD_SERVICE);
  return (await mined(controller.executeWithPasskeys([], [assertion(wallet, hash)], text))).gasUsed;
}

async function twoOfThreeGas() {
  const [second, third] = [await newWallet(), await newWallet()];
  const { did } = await bootstrap(controller, wallet, AUDIENCE);
  await execute(controller, did, `AddKey|0x${point(second)}|AddKey|0x${point(third)}|SetThreshold|2`, [wallet]);
  return (await execute(controller, did, PUBLISH_KEY, [second, third])).gasUsed;
}

const presentation = (payloadFor, size) => () => setAttributeGas((nonce) => payloadFor(nonce, size), AUDIENCE);

for (const [name, limit, measure] of [
  ["deploying implementation and proxy", 6_000_000, () => deploymentGas],
  ["bootstrap with an audience", 250_000, async () => (await bootstrap(controller, wallet, AUDIENCE)).gasUsed],
  ["SetAttr of a short service, key-binding JWT, listed audience", 125_000, shortServiceGas],
  ["SetAttr of a short service, passkey, listed origin", 130_000, passkeyGas],
  ["SetAttr, key-binding JWT, any audience", 150_000, () => setAttributeGas(keyBindingPayload)],
  ["SetAttr, key-binding JWT, listed audience", 150_000, () => setAttributeGas(keyBindingPayload, AUDIENCE)],
  ["SetAttr, 2 of 3 key-binding JWTs", 200_000, twoOfThreeGas],
  ["SetAttr, 4 KB VP around a JWT credential", 500_000, presentation(presentationPayload, 4096)],
  ["SetAttr, 4 KB VP around a JSON credential", 500_000, presentation(densePresentationPayload, 4096)],
  ["SetAttr, 16 KB VP around a JWT credential", 1_200_000, presentation(presentationPayload, 16_384)],
]) {
  test(`${name} costs at most ${limit} gas`, async (t) => {
    const gasUsed = await measure();
    t.diagnostic(`${gasUsed} gas`);
    assert.ok(gasUsed <= limit, `${gasUsed} gas`);
  });
}
