// A member at the level of HTTP, who can send what no honest browser would.
import assert from "node:assert/strict";
import { createHash, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { eventually } from "./rig.js";
import { Wallet } from "./wallet.js";

const unescape = (html) => html.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));

/** Keeps cookies, follows redirects, and remembers the last page. */
export class Client {
  cookies = new Map();

  constructor(rig) {
    this.rig = rig;
  }

  async get(url, options = {}) {
    this.url = new URL(url, this.rig.origin).href;
    const cookie = [...this.cookies].map((pair) => pair.join("=")).join("; ");
    const headers = { cookie, connection: "close", ...options.headers };
    const response = await fetch(this.url, { ...options, redirect: "manual", headers });
    for (const line of response.headers.getSetCookie()) this.cookies.set(...line.split(";")[0].split("="));
    Object.assign(this, { status: response.status, headers: response.headers, html: await response.text() });
    this.text = unescape(this.html.replace(/<[^>]*>/g, "")).replace(/\s+/g, " ");
    this.csrf = this.find(/name="csrf" value="(\w+)"/) ?? this.csrf;
    return response.status === 303 ? this.get(response.headers.get("location")) : this;
  }

  post(url, fields, headers) {
    return this.get(url, { method: "POST", headers, body: new URLSearchParams({ csrf: this.csrf, ...fields }) });
  }

  reload = () => this.get(this.url);
  submit = (fields) => this.post(this.url, fields);
  find = (pattern) => this.html.match(pattern)?.[1];
  until = (pattern) => eventually(`a page with ${pattern}`, async () => pattern.test((await this.reload()).text));

  get links() {
    return [...this.html.matchAll(/<a class="qr" href="([^"]+)"/g)].map(([, link]) => unescape(link));
  }

  says(pattern, status = 200) {
    assert.match(this.text, pattern);
    assert.equal(this.status, status);
    return this;
  }
}

/** An authenticator in software. */
export class Passkey {
  keys = generateKeyPairSync("ec", { namedCurve: "P-256" });

  create(client, publicKey = this.keys.publicKey) {
    this.userHandle = client.find(/data-user="([^"]+)"/);
    const response = { publicKey: publicKey.export({ type: "spki", format: "der" }).toString("base64url") };
    return client.submit({ action: "create", credential: JSON.stringify({ id: randomBytes(16).toString("base64url"), response }) });
  }

  /** The form that answers the client's page. */
  answer(client, { origin = client.rig.origin, challenge = client.find(/data-challenge="([^"]+)"/) } = {}) {
    const sha256 = (data) => createHash("sha256").update(data).digest();
    const clientData = Buffer.from(JSON.stringify({ type: "webauthn.get", challenge, origin }));
    const data = Buffer.concat([sha256("localhost"), Buffer.from([5, 0, 0, 0, 0])]);
    const response = {
      authenticatorData: data.toString("base64url"),
      clientDataJSON: clientData.toString("base64url"),
      signature: sign("sha256", Buffer.concat([data, sha256(clientData)]), this.keys.privateKey).toString("base64url"),
      userHandle: this.userHandle,
    };
    return { action: "assert", prompt: client.find(/name="prompt" value="([^"]+)"/), credential: JSON.stringify({ response }) };
  }

  use(client, overrides) {
    return client.submit(this.answer(client, overrides));
  }
}

export class Member extends Client {
  /** `signer` is a Wallet or a Passkey. */
  static async enrol(rig, name, signer) {
    const member = Object.assign(new Member(rig), { signer, invitation: rig.invite(name) });
    await member.get(member.invitation);
    await member.enrolKey(signer);
    await member.until(/Propose a change/);
    member.did = member.url.split("/").at(-1);
    return member;
  }

  async enrolKey(signer) {
    if (signer instanceof Wallet) {
      await signer.receive(this.links);
      assert.deepEqual(await signer.present((await this.reload()).links), { status: 200 });
      return this.reload();
    }
    return signer.use(await signer.create(this));
  }

  /** In a new browser. */
  async signIn(signer = this.signer) {
    this.cookies.clear();
    await this.get("/sign-in");
    if (signer instanceof Passkey) return signer.use(this);
    const { redirect_uri } = await signer.present(this.links);
    if (redirect_uri) await new Client(this.rig).post(redirect_uri, { action: "confirm", code: this.find(/short-code">(\d+)/) });
    return this.reload();
  }

  /** Gives the proposal's address. */
  async propose(did, fields) {
    (await this.post(`/identity/${did}`, fields)).says(/What it does/);
    return this.url;
  }

  async approve(proposal, signer = this.signer) {
    await this.get(proposal);
    if (signer instanceof Passkey) return signer.use(this);
    const { redirect_uri } = await signer.present(this.links);
    (await new Client(this.rig).post(redirect_uri, { action: "confirm" })).says(/Your approval is counted/);
    return this.reload();
  }

  async change(did, fields) {
    await this.approve(await this.propose(did, fields));
    await this.until(/Done\./);
  }

  async found(name) {
    await this.post("/", { action: "create", name });
    await this.until(/Propose a change/);
    return this.url.split("/").at(-1);
  }

  /** The hashes of an identity's controlling keys, oldest first. */
  keysOf(did) {
    return this.rig.resolve(did).didDocumentMetadata.identityController.keys.map(({ keyHash }) => keyHash);
  }
}

export const service = (endpoint) => ({ action: "add-service", type: "LinkedDomains", endpoint });
