// The committed bytecode against independent software: jose, did-jwt and the reference resolver.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { createJWT, ES256Signer, verifyJWT } from "did-jwt";
import { Resolver } from "did-resolver";
import { Interface } from "ethers";
import { getResolver } from "ethr-did-resolver";
import { SignJWT } from "jose";
import { CHAIN_ID, CONTROLLER, deployController, mined, startChain } from "./chain.js";
import * as member from "./wallet.js";

const HALF_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n / 2n;
const OPERATION = "SetAttr|did/svc/Portal|0xc0ffee|3600";

const chain = await startChain("osaka");
after(chain.stop);
const { controller, registry } = await deployController(chain);
const wallet = await member.newWallet();
const { did } = await member.bootstrap(controller, wallet, member.AUDIENCE);

const revertsWith = (name) => (error) => new Interface(CONTROLLER.abi).parseError(error.data)?.name === name;

async function assertAccepted(tokenFor) {
  const nonce = await controller.nonces(did);
  const { text, hash } = await member.nextInstruction(controller, did, OPERATION);
  await mined(controller.execute([member.toEvidence(await tokenFor(hash), hash, wallet)], text));
  assert.equal(await controller.nonces(did), nonce + 1n);
}

const assertPayloadAccepted = (payloadFor, header) =>
  assertAccepted((nonce) => member.sign(wallet, payloadFor(nonce), header));

for (const high of [true, false]) {
  test(`accepts a signature with ${high ? "high" : "low"} s`, () =>
    assertAccepted(async (nonce) => {
      // Signing is randomised, so each try has an even chance.
      for (let tries = 0; tries < 128; tries++) {
        const jwt = new SignJWT({ nonce }).setProtectedHeader({ alg: "ES256" }).setAudience(member.AUDIENCE);
        const token = await jwt.setIssuedAt().sign(wallet.privateKey);
        const s = BigInt(`0x${Buffer.from(token.split(".")[2], "base64url").toString("hex", 32)}`);
        if (s > HALF_ORDER === high) return token;
      }
      assert.fail("jose never produced such a signature");
    }));
}

test("accepts every base64 remainder of header, prefix and suffix", async () => {
  const paddings = ["", "x", "xx"];
  for (const kid of paddings) {
    for (const before of paddings) {
      for (const behind of paddings) {
        await assertPayloadAccepted((nonce) => JSON.stringify({ before, nonce, aud: member.AUDIENCE, behind }), { kid });
      }
    }
  }
});

test("accepts non-ASCII text", () =>
  assertPayloadAccepted(
    (nonce) => JSON.stringify({ 名前: "Zoë Müller 🪪", nonce, aud: ["bücher.example", member.AUDIENCE], vp: { ñ: "¢" } }),
    { kid: "clé" },
  ));

test("accepts whitespace", async () => {
  const claims = (nonce) => ({ vp: { type: ["VerifiablePresentation"] }, aud: ["other", member.AUDIENCE], nonce });
  await assertPayloadAccepted((nonce) => `${JSON.stringify(claims(nonce), null, 2)}\n`);
  await assertPayloadAccepted((nonce) =>
    JSON.stringify(claims(nonce), null, "\t").replaceAll('": ', '" : ').replaceAll("\n", "\r\n"),
  );
});

test("accepts payloads up to 16 KB", async () => {
  for (const size of [512, 4096, 7000, 16_382, 16_383, 16_384]) {
    await assertPayloadAccepted((nonce) => member.presentationPayload(nonce, size));
  }
});

test("refuses a login at another site that chose the hash as its nonce", () =>
  assert.rejects(
    member.execute(controller, did, "Deactivate", [wallet], (nonce) => JSON.stringify({ aud: "shop.example", nonce })),
    revertsWith("AudienceNotListed"),
  ));

test("did-jwt verifies the admin key's token through ethr-did-resolver", async () => {
  const network = { name: `eip155:${CHAIN_ID}`, chainId: CHAIN_ID, provider: chain.provider, registry: registry.target };
  const resolver = new Resolver(getResolver({ networks: [network] }));
  const issuer = `did:ethr:${network.name}:${(await member.bootstrap(controller, wallet)).did}`;
  const verifyFrom = async ({ secret }) =>
    verifyJWT(await createJWT({}, { issuer, signer: ES256Signer(secret) }, { alg: "ES256" }), {
      resolver,
      proofPurpose: "authentication",
    });

  assert.equal((await verifyFrom(wallet)).signer.id, `${issuer}#delegate-1`);
  await assert.rejects(verifyFrom(await member.newWallet()), /invalid_signature/);
});

test("refuses to initialise on a chain without the precompile", async (t) => {
  const older = await startChain("prague");
  t.after(older.stop);
  await assert.rejects(deployController(older), revertsWith("MissingPrecompile"));
});
