// `kill -9`, and a lost database.
import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { Client, Member, Passkey, service } from "./client.js";
import { eventually, scenarios } from "./rig.js";
import { Wallet } from "./wallet.js";

/** Has `start` lead to a transaction, and kills the portal while that is in the pool, and again once it is mined. */
async function crashAroundPayment(rig, start) {
  const sent = await rig.sent();
  const pooled = async () => Object.values(Object.values((await rig.rpc("txpool_content")).pending)[0] ?? {});
  await rig.rpc("evm_setAutomine", false);
  await start();
  const first = await eventually("it is sent", async () => (await pooled())[0]);
  await rig.restartPortal();
  await eventually("it is sent again", async () => (await pooled()).some(({ hash }) => hash !== first.hash));
  await rig.killPortal();
  await rig.rpc("evm_mine");
  await rig.rpc("evm_setAutomine", true);
  await rig.startPortal();
  return async () => assert.equal(await rig.sent(), sent + 1);
}

await scenarios({
  async eachStep(rig) {
    await rig.startPortal();
    const first = await rig.sent();
    const crash = async (member) => {
      await rig.restartPortal();
      return member.reload();
    };
    const alice = Object.assign(await new Member(rig).get(rig.invite("Alice")), { signer: await Wallet.create() });
    await alice.signer.receive((await crash(alice)).says(/Step 1 of 2/).links);
    await alice.signer.scan((await crash(alice)).says(/Step 2 of 2/).links);
    await crash(alice);
    let assertPaidOnce = await crashAroundPayment(rig, () => alice.signer.present(alice.links));
    await alice.until(/Propose a change/);
    await assertPaidOnce();

    const bob = Object.assign(await new Member(rig).get(rig.invite("Bob")), { signer: new Passkey() });
    await bob.signer.create(await crash(bob));
    await crash(bob);
    assertPaidOnce = await crashAroundPayment(rig, () => bob.signer.use(bob));
    await bob.until(/Propose a change/);
    await assertPaidOnce();
    bob.did = bob.url.split("/").at(-1);

    // Here the kill comes at once, wherever the payment has got to.
    await alice.post("/", { action: "create", name: "Harbour" });
    await (await crash(alice)).until(/Propose a change/);
    const organisation = alice.url.split("/").at(-1);
    await alice.approve(await alice.propose(organisation, { action: "add-member", member: bob.did, threshold: "2" }));
    await (await crash(alice)).until(/Done\./);

    const proposal = await alice.propose(organisation, service("https://harbour.example"));
    const { redirect_uri } = await alice.signer.present((await crash(alice)).links);
    (await crash(alice)).says(/2 more approvals are needed/);
    (await new Client(rig).post(redirect_uri, { action: "confirm" })).says(/no longer open/, 410);
    await alice.approve(proposal);
    (await crash(alice)).says(/You have approved\. 1 more/);
    assertPaidOnce = await crashAroundPayment(rig, () => bob.approve(proposal));
    await alice.until(/Done\./);
    await assertPaidOnce();
    await alice.change((await alice.get("/")).find(/href="\/identity\/([^"]+)"/), service("https://last.example"));
    assert.equal(await rig.sent(), first + 6);
  },

  async storedLimits(rig) {
    await rig.startPortal("--rate-limit", "2");
    const bob = await Member.enrol(rig, "Bob", new Passkey());
    await bob.change(bob.did, service("https://first.example"));
    await rig.restartPortal("--rate-limit", "2");
    await bob.approve(await bob.propose(bob.did, service("https://second.example")));
    await bob.until(/reached its limit on payments/);
    assert.match(rig.log, /rate limit of 2 an hour/);
    await rig.restartPortal("--rate-limit", "3600", "--daily-budget", "0");
    await eventually("the budget is in the way", () => /daily budget of 0 ETH/.test(rig.log));
    assert.equal(rig.resolve(bob.did).didDocument.service.length, 1);
    // The approval has waited.
    await rig.restartPortal("--rate-limit", "3600");
    await bob.until(/Done\./);
  },

  async lostDatabase(rig) {
    await rig.startPortal("--max-organisations", "2");
    const signers = [await Wallet.create(), await Wallet.create({ drafts: true }), new Passkey()];
    const members = [];
    for (const signer of signers) members.push(await Member.enrol(rig, "Somebody", signer));
    const [alice, , bob] = members;
    const organisation = await alice.found("Harbour");
    await rig.killPortal();
    rmSync(`${rig.workspace}/data`, { recursive: true });
    await rig.startPortal("--max-organisations", "2");

    for (const member of members) {
      (await member.get("/")).says(/Sign in with a passkey/);
      assert.ok((await member.signIn()).says(/Your identities/).text.includes(`A member ${member.did}`));
      await member.change(member.did, service("https://back.example"));
    }
    (await alice.post("/", { action: "open", did: organisation })).says(/An organisation/);
    await alice.change(organisation, { action: "add-member", member: bob.did });
    await bob.change(organisation, service("https://harbour.example"));
    assert.notEqual(await alice.found("Second"), organisation);
    (await alice.post("/", { action: "create", name: "Third" })).says(/can create 2 organisations/, 400);
  },
});
