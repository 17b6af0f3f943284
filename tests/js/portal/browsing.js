// Members in a real browser. With SCREENSHOTS set to a folder, every page is saved there.
import assert from "node:assert/strict";
import axe from "axe-core";
import { createJWT, ES256Signer, verifyJWT } from "did-jwt";
import { exportJWK } from "jose";
import { addAuthenticator, launch } from "../browser.js";
import { scenarios } from "./rig.js";
import { Wallet } from "./wallet.js";

const PHONE = { viewport: { width: 360, height: 740 } };

async function open(browser, options) {
  const page = await (await browser.newContext(options)).newPage();
  page.setDefaultTimeout(90_000);
  page.on("request", (request) => assert.match(request.url(), /^http:\/\/(localhost|127\.0\.0\.1):/));
  page.on("console", (message) => assert.doesNotMatch(message.text(), /Content.Security.Policy/));
  page.on("pageerror", assert.ifError);
  return page;
}

/** Waits for `text`, then checks the page's width and has axe-core check the rest, in both colour schemes. */
async function inspect(page, name, text) {
  await page.getByText(text).first().waitFor();
  await page.waitForLoadState();
  await page.evaluate(axe.source);
  for (const colorScheme of ["dark", "light"]) {
    await page.emulateMedia({ colorScheme });
    if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}-${colorScheme}.png`, fullPage: true });
    const faults = await page.evaluate(async () => {
      const closed = [...document.querySelectorAll("details:not([open])")];
      closed.forEach((details) => (details.open = true));
      const { violations } = await window.axe.run();
      const isTooWide = document.documentElement.scrollWidth > innerWidth;
      closed.forEach((details) => (details.open = false));
      return [...violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`), ...(isTooWide ? ["too wide"] : [])];
    });
    assert.deepEqual(faults, [], `${name}, ${colorScheme}`);
  }
}

const links = (page) => page.locator("a.qr").evaluateAll((all) => all.map(({ href }) => href));
const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
const shows = (page, text) => page.getByText(text).first().waitFor();
const didOf = (page) => page.locator(".did").innerText();

async function propose(page, did, form, fields) {
  await page.goto(new URL(`/identity/${did}`, page.url()).href);
  await page.locator("summary", { hasText: form }).click();
  for (const [label, value] of Object.entries(fields)) {
    const field = page.getByLabel(label, { exact: true });
    await (typeof value === "string" ? field.fill(value) : field.selectOption(value));
  }
  await press(page, "Propose");
}

async function approveByWallet(page, wallet, phone) {
  await shows(page, "What it does");
  await phone.goto((await wallet.present(await links(page))).redirect_uri);
  await press(phone, "Confirm");
  await shows(phone, "Your approval is counted");
}

async function enrolByPasskey(page) {
  await press(page, "Create a passkey");
  await inspect(page, "enrol-passkey", "Step 2 of 2");
  await press(page, "Use the passkey");
}

await scenarios({
  async organisation(rig) {
    await rig.startPortal();
    const driver = `http://${(await rig.serve(["serve", "--listen", "127.0.0.1:0"])).address}`;
    const resolve = async (did) => (await fetch(`${driver}/1.0/identifiers/${did.split("#")[0]}?noCache=true`)).json();
    const control = async (did) => (await resolve(did)).didDocumentMetadata.identityController;
    const browser = await launch();
    const [alice, phone, bob, carol] = await Promise.all([{}, PHONE, PHONE, {}].map((options) => open(browser, options)));

    // Alice enrols by wallet. Her page follows by itself.
    const wallet = await Wallet.create();
    await alice.goto(rig.invite("Alice Åberg"));
    await inspect(alice, "enrol", "Step 1 of 2");
    await wallet.receive(await links(alice));
    await inspect(alice, "enrol-present", "Step 2 of 2");
    await rig.rpc("evm_setAutomine", false);
    await wallet.present(await links(alice));
    await inspect(alice, "creating", "is creating this identity");
    await rig.rpc("evm_setIntervalMining", 1);
    await inspect(alice, "member", "Propose a change");

    await addAuthenticator(bob);
    await bob.goto(rig.invite("Bob Okafor"));
    await enrolByPasskey(bob);
    await shows(bob, "Propose a change");
    const bobsDid = await didOf(bob);

    await alice.goto(rig.origin);
    await alice.getByText("Create an organisation").click();
    await alice.getByLabel("Name of the organisation").fill("Harbour Logistics");
    await press(alice, "Create");
    await shows(alice, "Propose a change");
    const organisation = await didOf(alice);
    await propose(alice, organisation, "Add a member", { "The member’s DID": "did:ethr:nonsense" });
    await inspect(alice, "form-error", "Invalid DID");
    await propose(alice, organisation, "Add a member", { "The member’s DID": bobsDid, "Approvals needed afterwards": "2" });
    await inspect(alice, "proposal-wallet", "no spare key");
    await phone.goto((await wallet.present(await links(alice))).redirect_uri);
    await inspect(phone, "confirm-approval", "Bob Okafor");
    await press(phone, "Confirm");
    await inspect(phone, "approved", "Your approval is counted");
    await inspect(alice, "done", "The change is on the chain");
    const { threshold, keys, audiences } = await control(organisation);
    assert.deepEqual([threshold, keys.length, audiences], [2, 2, ["x509_san_dns:localhost", rig.origin]]);

    // Bob finds Alice's proposal from his start page, and sees who has approved.
    await propose(alice, organisation, "Add a service", { "Its address": "https://harbour.example/" });
    await approveByWallet(alice, wallet, phone);
    await shows(alice, "You have approved");
    await bob.goto(rig.origin);
    await inspect(bob, "home", "Open proposals: 1");
    await bob.getByRole("link", { name: "Harbour Logistics" }).click();
    await inspect(bob, "organisation", "1 of 2 approvals");
    await bob.getByRole("link", { name: "Add a service" }).click();
    await inspect(bob, "proposal-passkey", /1 more\s+approval is needed/);
    await shows(bob, "Alice Åberg");
    await press(bob, "Approve");
    await Promise.all([alice, bob].map((page) => shows(page, "The change is on the chain")));
    assert.equal((await resolve(organisation)).didDocument.service[0].serviceEndpoint, "https://harbour.example/");

    // A third key.
    await addAuthenticator(carol);
    await carol.goto(rig.invite("Carol"));
    await enrolByPasskey(carol);
    await shows(carol, "Propose a change");
    await propose(bob, organisation, "Add a member", { "The member’s DID": await didOf(carol) });
    await press(bob, "Approve");
    await shows(bob, "You have approved");
    await alice.goto(bob.url());
    await approveByWallet(alice, wallet, phone);
    await shows(bob, "The change is on the chain");
    assert.equal((await control(organisation)).keys.length, 3);

    // Bob adds a wallet to his own identity, and then loses his passkey. The others put the wallet in its place.
    const bobsWallet = await Wallet.create({ enc: "A256GCM" });
    await bob.goto(`${rig.origin}/identity/${bobsDid}`);
    await bob.getByRole("link", { name: "Add another device" }).click();
    await inspect(bob, "device", "Step 1 of 2");
    await bobsWallet.receive(await links(bob));
    await shows(bob, "Step 2 of 2");
    await bobsWallet.present(await links(bob));
    await press(bob, "Approve");
    await shows(bob, "The change is on the chain");
    await propose(carol, organisation, "Add a member", { "The member’s DID": bobsDid, "In place of": { value: keys[1].keyHash } });
    await inspect(carol, "choose-key", "Which key?");
    await carol.getByRole("radio").last().check();
    await press(carol, "Propose");
    await press(carol, "Approve");
    await shows(carol, "You have approved");
    await alice.goto(carol.url());
    await approveByWallet(alice, wallet, phone);
    await shows(carol, "The change is on the chain");
    const afterwards = (await control(organisation)).keys;
    assert.deepEqual([afterwards.length, afterwards.at(-1).publicKeyJwk], [3, bobsWallet.jwk]);
    assert.ok(afterwards.every(({ keyHash }) => keyHash !== keys[1].keyHash));
    assert.ok(!JSON.stringify((await resolve(organisation)).didDocument).includes(keys[1].publicKeyJwk.x));

    const signer = ES256Signer(Buffer.from((await exportJWK(bobsWallet.privateKey)).d, "base64url"));
    const token = await createJWT({ order: 7 }, { issuer: organisation, signer }, { alg: "ES256" });
    const verified = await verifyJWT(token, { resolver: { resolve }, proofPurpose: "assertionMethod" });
    assert.equal(verified.signer.id, afterwards.at(-1).verificationMethod);

    // Both kinds sign in again.
    await press(carol, "Sign out");
    await inspect(carol, "sign-in", "With a passkey");
    await press(carol, "Sign in with a passkey");
    await shows(carol, "Harbour Logistics");
    await press(bob, "Sign out");
    await shows(bob, "With a wallet");
    const code = await bob.locator(".short-code").innerText();
    await phone.goto((await bobsWallet.present(await links(bob))).redirect_uri);
    await inspect(phone, "confirm-sign-in", "Sign in to localhost?");
    await phone.getByLabel("The six digits").fill(code);
    await press(phone, "Confirm");
    await shows(bob, "Harbour Logistics");

    await phone.goto(`${rig.origin}/invitation/unknown`);
    await inspect(phone, "problem", "There is no such invitation");
    await phone.goto(driver);
    await inspect(phone, "lookup", "Look up a DID");
    await phone.getByLabel("DID").fill(` ${organisation} `);
    await press(phone, "Look up");
    await inspect(phone, "public", "Each change needs 2 of its 3 controlling keys");
    await phone.getByRole("link", { name: "Document as of block" }).last().click();
    await inspect(phone, "past", "This is a past version");
    await shows(phone, "Its one controlling key");
    await browser.close();
  },

  async withoutJavaScript(rig) {
    await rig.startPortal();
    const browser = await launch();
    for (const drafts of [false, true]) {
      const wallet = await Wallet.create({ drafts });
      const [page, phone] = await Promise.all([0, 1].map(() => open(browser, { javaScriptEnabled: false })));
      const reload = () => page.getByRole("link", { name: "reload it" }).click();
      await page.goto(rig.invite("Dana"));
      await wallet.receive(await links(page));
      await reload();
      await wallet.present(await links(page));
      await reload();
      await shows(page, "Propose a change");
      const did = await didOf(page);

      await press(page, "Sign out");
      await phone.goto((await wallet.present(await links(page))).redirect_uri);
      await phone.getByLabel("The six digits").fill(await page.locator(".short-code").innerText());
      await press(phone, "Confirm");
      await reload();
      await propose(page, did, "Add a service", { "Its address": "https://dana.example/" });
      await approveByWallet(page, wallet, phone);
      await reload();
      await shows(page, "The change is on the chain");
      const { didDocument, didDocumentMetadata } = rig.resolve(did);
      assert.equal(didDocument.service[0].serviceEndpoint, "https://dana.example/");
      assert.deepEqual(didDocumentMetadata.identityController.audiences, [drafts ? "localhost" : "x509_san_dns:localhost"]);
    }
    await browser.close();
  },
});
