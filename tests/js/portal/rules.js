// Attempts to break the portal's rules.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { Client, Member, Passkey, service } from "./client.js";
import { scenarios } from "./rig.js";
import { Wallet } from "./wallet.js";

async function pair(rig, ...flags) {
  await rig.startPortal(...flags);
  const alice = await Member.enrol(rig, "Alice", await Wallet.create());
  const bob = await Member.enrol(rig, "Bob", new Passkey());
  const organisation = await alice.found("Harbour");
  await alice.change(organisation, { action: "add-member", member: bob.did });
  return { alice, bob, organisation };
}

await scenarios({
  async removedKey(rig) {
    const { alice, bob, organisation } = await pair(rig);
    (await bob.get(`/identity/${alice.did}`)).says(/does not control/, 403);
    const proposal = await bob.propose(organisation, service("https://bob.example"));
    const approval = bob.signer.answer(bob);
    // On the command line, so that the portal's database knows nothing of it.
    writeFileSync(`${rig.workspace}/change`, rig.run(["propose", organisation, "--remove-key", bob.keysOf(bob.did)[0]]));
    const nonce = rig.run(["explain", "change"]).split(" ").at(-1);
    writeFileSync(`${rig.workspace}/token`, await alice.signer.sign(await alice.signer.scan((await alice.get(proposal)).links), { nonce }));
    rig.run(["submit", "change", "token"]);

    const sent = await rig.sent();
    for (const path of [`/identity/${organisation}`, `/identity/${organisation}/device`, proposal]) {
      assert.doesNotMatch((await bob.get(path)).says(/does not control/, 403).text, /Harbour|Alice/);
    }
    (await bob.post(`/identity/${organisation}`, { action: "deactivate" })).says(/does not control/, 403);
    (await bob.post(proposal, approval)).says(/does not control/, 403);
    assert.doesNotMatch((await bob.get("/")).text, /Harbour/);
    assert.equal(await rig.sent(), sent);
  },

  async strangers(rig) {
    const { alice, organisation } = await pair(rig, "--max-organisations", "2");
    // A stranger creates an identity at the controller, at his own cost and with the portal as its audience.
    const [mallory, passkey] = [new Member(rig), new Passkey()];
    const key = JSON.stringify(passkey.keys.publicKey.export({ format: "jwk" }));
    const anvilsThirdKey = "0x5de4111afa1a4b94908f83103eb1f1706367c2e68ca870fc3fb9a804cdab365a";
    const own = rig.run(["identity", "create", "--key", key, "--audience", rig.origin], { ETHR_RESOLVER_PRIVATE_KEY: anvilsThirdKey });
    const size = () => readdirSync(`${rig.workspace}/data`).map((name) => readFileSync(`${rig.workspace}/data/${name}`).length);
    const before = size();
    (await mallory.signIn(passkey)).says(/Which identity/);
    for (const did of [own, organisation]) (await mallory.submit({ action: "identity", did })).says(/does not control that/, 400);
    assert.ok(!mallory.cookies.has("portal-session"));
    for (let visit = 0; visit < 20; visit++) await new Client(rig).get("/");
    assert.deepEqual(size(), before);
    await rig.restartPortal("--max-organisations", "2", "--earlier-payer", "0x3C44CdDdB6a900fa2b585dd299e03d12FA4293BC");
    (await (await mallory.signIn(passkey)).submit({ action: "identity", did: own })).says(/Your identities/);

    const sent = await rig.sent();
    assert.equal(await alice.found("Harbour"), organisation);
    await alice.found("Second");
    (await alice.post("/", { action: "create", name: "Third" })).says(/can create 2 organisations/, 400);
    assert.equal(await rig.sent(), sent + 1);
    for (let number = 0; number < 10; number++) await alice.propose(alice.did, service(`https://${number}.example`));
    (await alice.post(`/identity/${alice.did}`, service("https://more.example"))).says(/10 open proposals/, 400);
  },

  async chosenNonces(rig) {
    const { alice, bob, organisation } = await pair(rig);
    const proposal = await bob.propose(organisation, { action: "deactivate" });
    const hash = proposal.split("/").at(-1);
    const nonces = new Set();
    for (const query of ["", `?nonce=${hash}`, `?challenge=${hash}`]) {
      nonces.add((await alice.signer.scan((await new Client(rig).get(`/sign-in${query}`)).links)).nonce);
    }
    assert.ok(nonces.size === 3 && !nonces.has(hash));

    // Neither a signature for another nonce or site, nor an old one, nor one for another browser signs in.
    const [browser, other] = [await new Client(rig).get("/sign-in"), await new Client(rig).get("/sign-in")];
    for (const claims of [{ nonce: hash }, { aud: "x509_san_dns:other.example" }, { iat: 1 }]) {
      assert.equal((await alice.signer.present(browser.links, claims)).status, 400);
    }
    (await bob.signer.use(browser, { challenge: Buffer.from(hash, "hex").toString("base64url") })).says(/has been used/, 410);
    (await bob.signer.use(browser, { origin: "http://localhost:1" })).says(/another site/, 400);
    (await other.submit(bob.signer.answer(browser))).says(/has been used/, 410);
    const answer = bob.signer.answer(browser);
    (await browser.submit(answer)).says(/Your identities/);
    await browser.post("/sign-out", {});
    (await browser.post("/sign-in", answer)).says(/has been used/, 410);
    (await bob.post(proposal, answer)).says(/has been used/, 410);
  },

  async blindSigning(rig) {
    const { alice, bob, organisation } = await pair(rig);
    const sent = await rig.sent();
    // Bob shows Alice his proposal's code as if it were a login.
    const proposal = await bob.propose(organisation, { action: "deactivate" });
    const { redirect_uri } = await alice.signer.present(bob.links);
    (await bob.reload()).says(/1 more approval is needed/);
    assert.ok(!bob.html.includes(redirect_uri.split("/").at(-1)));
    const phone = (await new Client(rig).get(redirect_uri)).says(/This is not a sign-in.*Deactivate the identity\. This cannot be undone/);
    (await phone.submit({ action: "reject" })).says(/Nothing was approved/);
    (await phone.post(redirect_uri, { action: "confirm" })).says(/no longer open/, 410);

    // The answer is replayed, as it was and then under a fresh state.
    assert.equal((await alice.signer.resend()).status, 400);
    const replayed = await alice.signer.respond(await alice.signer.scan(bob.links), alice.signer.presentation);
    assert.match(replayed.error_description, /sent before/);
    (await bob.get(proposal)).says(/1 more approval is needed/);
    assert.equal(await rig.sent(), sent);

    // He shows her his sign-in code, and she does not know its digits.
    const browser = await new Client(rig).get("/sign-in");
    await phone.get((await alice.signer.present(browser.links)).redirect_uri);
    const code = browser.find(/short-code">(\d+)/);
    assert.ok(!phone.html.includes(code));
    for (const status of [400, 400, 403]) assert.equal((await phone.submit({ action: "confirm", code: "x" })).status, status);
    (await phone.submit({ action: "confirm", code })).says(/no longer open/, 410);
    (await browser.reload()).says(/wrong code was typed too often/);

    // A wallet's error comes unencrypted, and so must nothing else.
    const post = (request, fields) => fetch(request.response_uri, { method: "POST", body: new URLSearchParams({ state: request.state, ...fields }) });
    const declined = await post(await alice.signer.scan(browser.links), { error: "access_denied" });
    assert.deepEqual([declined.status, await declined.json()], [200, {}]);
    (await browser.reload()).says(/wallet declined \(access_denied\)/);
    const request = await alice.signer.scan(browser.links);
    assert.equal((await post(request, { vp_token: await alice.signer.sign(request) })).status, 400);

    await rig.restartPortal("--no-device-confirmation");
    assert.match(rig.log, /WARN device confirmation is off/);
    (await alice.signIn()).says(/Your identities/);
    await alice.propose(alice.did, service("https://alice.example"));
    assert.deepEqual(await alice.signer.present(alice.links), { status: 200 });
    await alice.until(/Done\./);
  },

  async wordsAndSecrets(rig) {
    await rig.startPortal();
    const name = '<img src=x onerror="alert(1)">';
    const eve = await Member.enrol(rig, name, await Wallet.create());
    const pages = [];
    const endpoint = "javascript:alert('<script>')";
    await eve.propose(eve.did, { ...service(endpoint), description: "Harmless", instruction: "HI1|1" });
    writeFileSync(`${rig.workspace}/change`, eve.find(/Instruction: <code>([^<]+)/));
    const [, explained] = rig.run(["explain", "change"]).match(/1\. (.*)/);
    assert.ok(eve.text.includes(explained) && eve.text.includes(`${name} ${eve.did}`) && !eve.text.includes("Harmless"));
    const { redirect_uri } = await eve.signer.present(eve.links);
    const phone = await new Client(rig).get(redirect_uri);
    assert.ok(phone.text.includes(explained));
    pages.push(phone.html, (await eve.reload()).html, (await phone.submit({ action: "confirm" })).html);
    await eve.until(/Done\./);
    pages.push(eve.html, (await eve.get("/")).html, (await eve.get(`/identity/${eve.did}`)).html);
    assert.ok(eve.text.includes(endpoint));
    pages.forEach((html) => assert.doesNotMatch(html, /<img src=x|<script>|href="javascript/));

    const [credential, disclosure, keyBinding] = eve.signer.presentation.split("~");
    const signature = (jwt) => jwt.split(".")[2];
    const stored = readdirSync(`${rig.workspace}/data`).map((file) => readFileSync(`${rig.workspace}/data/${file}`, "latin1")).join();
    const secrets = [eve.invitation.split("/").at(-1), redirect_uri.split("/").at(-1), ...eve.cookies.values(), signature(credential), disclosure];
    for (const secret of secrets) assert.ok(![rig.log, stored, ...pages].some((text) => text.includes(secret)), secret);
    assert.ok(![rig.log, ...pages].some((text) => text.includes(signature(keyBinding))) && stored.includes(signature(keyBinding)));
    const { transactions } = await rig.rpc("eth_getBlockByNumber", "latest", true);
    const calldata = Buffer.from(transactions[0].input.slice(2), "hex").toString("latin1");
    assert.ok(calldata.includes("sd_hash") && !/vct|cnf|onerror/.test(calldata));

    assert.match(eve.headers.get("content-security-policy"), /default-src 'none'.*frame-ancestors 'none'/);
    assert.equal(eve.headers.get("referrer-policy"), "no-referrer");
    assert.match(eve.headers.get("set-cookie"), /Max-Age=\d+; HttpOnly; SameSite=Lax/);
    const path = `/identity/${eve.did}`;
    const othersToken = (await new Client(rig).get("/sign-in")).csrf;
    for (const [fields, headers] of [[{ csrf: "" }], [{ csrf: othersToken }], [{}, { origin: "http://localhost:1" }], [{}, { "sec-fetch-site": "same-site" }]]) {
      (await eve.post(path, { action: "deactivate", ...fields }, headers)).says(/did not come from this portal/, 403);
    }
    (await eve.post(path, service("x".repeat(140_000)))).says(/larger than the limit/, 413);
    assert.equal((await eve.get("/sign-in?next=//other.example")).url, `${rig.origin}/`);
  },

  async invitations(rig) {
    await rig.startPortal();
    const link = rig.invite("Alice");
    const [scanner, alice, rival] = await Promise.all([0, 1, 2].map(() => new Member(rig).get(link)));
    const [wallet, rivals] = [await Wallet.create(), await Wallet.create()];
    const offer = alice.links;
    await wallet.receive(offer);
    await assert.rejects(wallet.retrieve());
    await assert.rejects(rivals.receive(offer));
    assert.match(rivals.lastAnswer.text, /invalid_grant/);
    await rivals.receive(rival.links);
    await Promise.all([alice, rival].map((member) => member.reload()));

    // A key from another offer of the same invitation does not count.
    assert.match((await rivals.present(alice.links)).error_description, /not the credential/);
    const sent = await rig.sent();
    const outcomes = await Promise.all([wallet.present(alice.links), rivals.present(rival.links)]);
    assert.deepEqual(outcomes.map(({ status }) => status).sort(), [200, 400]);
    const [winner, loser] = outcomes[0].status === 200 ? [alice, rival] : [rival, alice];
    await winner.until(/Propose a change/);
    for (const other of [loser, scanner, new Client(rig)]) assert.doesNotMatch((await other.get(link)).says(/Sign in/).text, /Alice|did:/);
    (await winner.get(link)).says(/Propose a change/);
    await winner.post("/sign-out", {});
    (await winner.get(link)).says(/Sign in with a passkey/);
    assert.equal(await rig.sent(), sent + 1);

    const [late, passkey] = [await new Member(rig).get(rig.invite("Bob")), new Passkey()];
    await passkey.create(late);
    rig.run(["portal", "withdraw", "2"]);
    (await passkey.use(late)).says(/invitation is no longer open/, 410);
    assert.match(rig.run(["portal", "invitations"]), /^1\tAlice\tused by did:ethr:\S+\n2\tBob\twithdrawn$/);
    assert.throws(() => rig.run(["portal", "withdraw", "1"]), /it has been used/);
  },

  async borrowedKeys(rig) {
    await rig.startPortal();
    const bob = await Member.enrol(rig, "Bob", new Passkey());
    const mallory = await Member.enrol(rig, "Mallory", new Passkey());
    const sent = await rig.sent();
    // Mallory names Bob's public key as her new passkey's, in an invitation and as another device.
    for (const page of [rig.invite("Mallory again"), `/identity/${mallory.did}/device`]) {
      const forged = new Passkey();
      (await forged.create(await mallory.get(page), bob.signer.keys.publicKey)).says(/Step 2 of 2/);
      (await forged.use(mallory)).says(/not the passkey that was just created/, 400);
    }
    (await mallory.get(`/identity/${bob.did}`)).says(/does not control/, 403);

    // A wallet that holds a credential, though not from this offer.
    await mallory.post(`/identity/${mallory.did}/device`, { action: "restart" });
    const [earlier, later] = [await Wallet.create(), await Wallet.create()];
    await earlier.receive(mallory.links);
    await later.receive((await mallory.submit({ action: "restart" })).links);
    assert.match((await earlier.present((await mallory.reload()).links)).error_description, /not the credential/);
    // And one that presents the right credential without its key.
    earlier.credential = later.credential;
    assert.match((await earlier.present(mallory.links)).error_description, /did not sign with/);
    await mallory.submit({ action: "restart" });
    const edwards = await Wallet.create({ drafts: true, alg: "EdDSA" });
    edwards.callbacks.signJwt = async (_, { header, payload }) => ({
      jwt: `${[header, payload].map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".")}.AAAA`,
      signerJwk: edwards.jwk,
    });
    // Altme signs with Ed25519 whatever the metadata asks for.
    await assert.rejects(Object.assign(edwards, { alg: "ES256" }).receive(mallory.links));
    (await mallory.reload()).says(/not a P-256 key.*DIIP/);
    assert.equal(await rig.sent(), sent);
  },

  async proposals(rig) {
    const { alice, bob, organisation } = await pair(rig);
    const raise = await alice.propose(organisation, { action: "threshold", threshold: "2" });
    alice.says(/no spare key/);
    assert.equal(await bob.propose(organisation, { action: "threshold", threshold: "2" }), raise);
    (await bob.submit({ action: "withdraw" })).says(/Only its proposer/, 400);
    await bob.change(organisation, service("https://first.example"));
    (await alice.get(raise)).says(/was overtaken/);
    await alice.submit({ action: "again" });
    await rig.rpc("evm_increaseTime", 8 * 24 * 3600);
    await rig.rpc("evm_mine");
    (await alice.reload()).says(/has expired/);
    await alice.approve((await alice.submit({ action: "again" })).url);
    await alice.until(/Done\./);

    // A key that has never signed here would be needed.
    const key = JSON.stringify(new Passkey().keys.publicKey.export({ format: "jwk" }));
    const outsider = rig.run(["identity", "create", "--key", key, "--audience", "other.example"]);
    await bob.propose(organisation, { action: "add-member", member: outsider, threshold: "3" });
    bob.says(/does not know who holds this key.*could lock the identity for good/);
    assert.doesNotMatch((await bob.submit({ action: "withdraw" })).says(/Propose a change/).text, /of 2 approvals/);
    (await bob.post(`/identity/${bob.did}`, { action: "remove-key", key: bob.keysOf(bob.did)[0] })).says(/only key/, 400);

    // Bob retires his passkey, and is led to the organisation.
    const spare = new Passkey();
    await (await bob.get(`/identity/${bob.did}/device`)).enrolKey(spare);
    await bob.approve(bob.url);
    await bob.until(/Done\./);
    const [retired] = bob.keysOf(bob.did);
    await bob.change(bob.did, { action: "remove-key", key: retired });
    bob.says(/Your key no longer controls this identity.*This key also controls Harbour .*Propose removing it there too/);
    const leaving = await bob.propose(organisation, { action: "remove-key", key: retired });
    bob.says(/Require 1 approval/);
    await bob.approve(leaving);
    await alice.approve(leaving);
    await alice.until(/Done\./);
    (await bob.signIn()).says(/Which identity/);
    (await bob.signIn(spare)).says(/Your identities Bob/);

    await alice.change(organisation, { action: "remove-service", service: "#service-1" });
    assert.equal(rig.resolve(organisation).didDocument.service, undefined);
    await alice.change(organisation, { action: "leave", owner: rig.payer });
    assert.equal(rig.resolve(organisation).didDocumentMetadata.identityController, undefined);
    await alice.change(alice.did, { action: "deactivate" });
    assert.equal(rig.resolve(alice.did).didDocumentMetadata.deactivated, true);
  },

  async setbacks(rig) {
    const { alice, bob, organisation } = await pair(rig);
    // A wallet with one key for everything is shown a stranger's invitation.
    const stranger = await new Client(rig).get(rig.invite("Mallory"));
    const sameKey = Object.assign(await Wallet.create(), { privateKey: alice.signer.privateKey, jwk: alice.signer.jwk });
    await sameKey.receive(stranger.links);
    assert.match((await sameKey.present((await stranger.reload()).links)).error_description, /belongs to a member already/);

    // A removal is overtaken while its confirmation page is open, and then no longer needs a lower threshold.
    await alice.change(organisation, { action: "threshold", threshold: "2" });
    const removal = await alice.propose(organisation, { action: "remove-key", key: bob.keysOf(bob.did)[0] });
    alice.says(/Require 1 approval/);
    const carol = await Member.enrol(rig, "Carol", new Passkey());
    const addition = await bob.propose(organisation, { action: "add-member", member: carol.did });
    await rig.restartPortal("--max-gas", "50000");
    for (const member of [bob, alice]) await member.approve(addition);
    await alice.until(/gas cap is 50000\. Its approvals are kept/);
    await rig.restartPortal();
    const late = await alice.signer.present((await alice.get(removal)).links);
    await (await bob.post(addition, { action: "again" })).until(/Done\./);
    (await new Client(rig).post(late.redirect_uri, { action: "confirm" })).says(/Another change came first/, 409);
    assert.doesNotMatch((await alice.submit({ action: "again" })).says(/Remove the controlling key/).text, /Require/);

    // An organisation that is too large to read keeps nobody from their own identity.
    const config = `${rig.workspace}/config.toml`;
    writeFileSync(config, `max_events = 10\n${readFileSync(config)}`);
    await rig.restartPortal();
    assert.doesNotMatch((await bob.signIn()).says(/Your identities Bob/).text, /Harbour/);
  },

  async firstController(rig) {
    await rig.startPortal();
    const page = await (await new Client(rig).get("/sign-in")).get(rig.invite("Bob"));
    assert.doesNotMatch(page.text, /Create a passkey/);
    (await new Passkey().create(page)).says(/takes no passkeys yet/, 400);
    const alice = await Member.enrol(rig, "Alice", await Wallet.create());
    alice.says(/can upgrade the controller at once/);
    await alice.change(alice.did, service("https://alice.example"));
  },
});
