// A headless wallet on npm's OpenID4VC libraries. It knows nothing of the portal.
import assert from "node:assert/strict";
import { createHash, randomBytes, X509Certificate } from "node:crypto";
import { clientAuthenticationAnonymous } from "@openid4vc/oauth2";
import { Openid4vciClient } from "@openid4vc/openid4vci";
import { Openid4vpClient } from "@openid4vc/openid4vp";
import { setGlobalConfig } from "@openid4vc/utils";
import { SDJwtVcInstance } from "@sd-jwt/sd-jwt-vc";
import { DcqlQuery } from "dcql";
import * as jose from "jose";

setGlobalConfig({ allowInsecureUrls: true });

const leafOf = (x5c) => new X509Certificate(Buffer.from(x5c[0], "base64"));
const sha256 = (data) => createHash("sha256").update(data).digest();

export class Wallet {
  /** With `drafts`, it speaks only OpenID4VCI draft 13 and OpenID4VP draft 20, and names its key as a did:jwk. */
  static async create({ drafts = false, alg = "ES256", enc = "A128GCM" } = {}) {
    const wallet = Object.assign(new Wallet(), { drafts, alg, enc }, await jose.generateKeyPair(alg, { extractable: true }));
    wallet.jwk = await jose.exportJWK(wallet.publicKey);
    return wallet;
  }

  callbacks = {
    hash: sha256,
    generateRandom: randomBytes,
    clientAuthentication: clientAuthenticationAnonymous(),
    // Keeps the last answer, which the libraries wrap in their errors.
    fetch: async (...request) => {
      const response = await fetch(...request);
      this.lastAnswer = { status: response.status, text: await response.clone().text() };
      return response;
    },
    signJwt: async (_, { header, payload }) => ({
      jwt: await new jose.SignJWT(payload).setProtectedHeader(header).sign(this.privateKey),
      signerJwk: this.jwk,
    }),
    verifyJwt: async ({ x5c }, { compact }) => {
      const { publicKey } = leafOf(x5c);
      await jose.jwtVerify(compact, publicKey, { typ: "oauth-authz-req+jwt", audience: "https://self-issued.me/v2" });
      return { verified: true, signerJwk: await jose.exportJWK(publicKey) };
    },
    getX509CertificateMetadata: (certificate) => ({
      sanDnsNames: leafOf([certificate]).subjectAltName.split(", ").map((name) => name.replace("DNS:", "")),
      sanUriNames: [],
    }),
    encryptJwe: async ({ alg, enc, publicJwk, apu, apv }, data) => ({
      encryptionJwk: publicJwk,
      jwe: await new jose.CompactEncrypt(Buffer.from(data))
        .setProtectedHeader({ alg, enc, kid: publicJwk.kid })
        .setKeyManagementParameters({ apu: jose.base64url.decode(apu), apv: jose.base64url.decode(apv) })
        .encrypt(await jose.importJWK(publicJwk, alg)),
    }),
  };

  /** `links` are those on a page, the 1.0 one first. */
  choose(links) {
    assert.equal(links.length, 2);
    return links[this.drafts ? 1 : 0];
  }

  async receive(links) {
    const client = new Openid4vciClient({ callbacks: this.callbacks });
    const credentialOffer = await client.resolveCredentialOffer(this.choose(links));
    const issuerMetadata = await client.resolveIssuerMetadata(credentialOffer.credential_issuer);
    assert.equal(issuerMetadata.originalDraftVersion, this.drafts ? "Draft14" : "V1");
    const { accessTokenResponse } = await client.retrievePreAuthorizedCodeAccessTokenFromOffer({ credentialOffer, issuerMetadata });
    const { c_nonce: nonce } = this.drafts ? accessTokenResponse : await client.requestNonce({ issuerMetadata });
    const didUrl = `did:jwk:${jose.base64url.encode(JSON.stringify(this.jwk))}#0`;
    const signer = { alg: this.alg, ...(this.drafts ? { method: "did", didUrl } : { method: "jwk", publicJwk: this.jwk }) };
    const about = { issuerMetadata, credentialConfigurationId: credentialOffer.credential_configuration_ids[0] };
    const { jwt } = await client.createCredentialRequestJwtProof({ ...about, signer, nonce });
    const proof = this.drafts ? { proof: { proof_type: "jwt", jwt } } : { proofs: { jwt: [jwt] } };
    this.retrieve = () => client.retrieveCredentials({ ...about, ...proof, accessToken: accessTokenResponse.access_token });
    const { credentialResponse } = await this.retrieve();
    this.credential = this.drafts ? credentialResponse.credential : credentialResponse.credentials[0].credential;

    const [issued] = this.credential.split("~");
    const { publicKey } = leafOf(jose.decodeProtectedHeader(issued).x5c);
    const typ = this.drafts ? "vc+sd-jwt" : "dc+sd-jwt";
    const { payload } = await jose.jwtVerify(issued, publicKey, { typ, issuer: credentialOffer.credential_issuer });
    assert.deepEqual(payload.cnf.jwk, this.jwk);
  }

  /** Fetches and checks a request. */
  async scan(links) {
    const client = new Openid4vpClient({ callbacks: this.callbacks });
    const { params } = client.parseOpenid4vpAuthorizationRequest({ authorizationRequest: this.choose(links) });
    const responseMode = { type: "direct_post" };
    const request = await client.resolveOpenId4vpAuthorizationRequest({ authorizationRequestPayload: params, responseMode });
    assert.equal(request.version >= 100, !this.drafts, `version ${request.version}`);
    return request.authorizationRequestPayload;
  }

  /** The presentation that answers `request`; `claims` overrides those of the key-binding JWT. */
  async sign(request, claims = {}) {
    const kbSigner = async (data) =>
      jose.base64url.encode(new Uint8Array(await crypto.subtle.sign({ name: "ECDSA", hash: "SHA-256" }, this.privateKey, Buffer.from(data))));
    const sdJwt = new SDJwtVcInstance({ hasher: sha256, kbSigner, kbSignAlg: "ES256" });
    const held = await sdJwt.getClaims(this.credential);
    let wanted;
    if (this.drafts) {
      const [type, ...others] = request.presentation_definition.input_descriptors[0].constraints.fields;
      assert.equal(type.filter.const, held.vct);
      wanted = others.map(({ path }) => path[0].replace("$.", ""));
    } else {
      const query = DcqlQuery.parse(request.dcql_query);
      const credential = { credential_format: "dc+sd-jwt", vct: held.vct, claims: held, cryptographic_holder_binding: true };
      assert.ok(DcqlQuery.query(query, [credential]).can_be_satisfied);
      wanted = query.credentials[0].claims.map(({ path }) => path[0]);
    }
    const payload = { iat: Math.floor(Date.now() / 1000), aud: request.client_id, nonce: request.nonce, ...claims };
    return sdJwt.present(this.credential, Object.fromEntries(wanted.map((name) => [name, true])), { kb: { payload } });
  }

  /** Gives the portal's status and JSON. */
  async respond(request, presentation) {
    const client = new Openid4vpClient({ callbacks: this.callbacks });
    const serverMetadata = {
      authorization_signing_alg_values_supported: [],
      authorization_encryption_alg_values_supported: ["ECDH-ES"],
      authorization_encryption_enc_values_supported: [this.enc],
    };
    const response = await client.createOpenid4vpAuthorizationResponse({
      authorizationRequestPayload: request,
      authorizationResponsePayload: { vp_token: this.drafts ? presentation : { [request.dcql_query.credentials[0].id]: [presentation] } },
      jarm: this.drafts ? undefined : { encryption: { nonce: "the wallet's" }, serverMetadata },
    });
    this.resend = async () => {
      await client.submitOpenid4vpAuthorizationResponse({ authorizationRequestPayload: request, ...response });
      return { status: this.lastAnswer.status, ...JSON.parse(this.lastAnswer.text) };
    };
    return this.resend();
  }

  async present(links, claims) {
    const request = await this.scan(links);
    this.presentation = await this.sign(request, claims);
    return this.respond(request, this.presentation);
  }
}
