//! What the trust anchor gives `portal serve`.

use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD},
};
use serde_json::{Value, json};

use crate::support::{Managed, Server};

const SERVE: [&str; 6] = ["portal", "serve", "--listen", "127.0.0.1:0", "--public-url", "https://portal.example"];

#[tokio::test]
async fn a_given_certificate_signs_requests_and_a_wrong_one_is_refused() {
    let managed = Managed::start().await;
    let [right, other] = ["portal.example", "*.example"].map(|host| {
        let signing_key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        let cert = rcgen::CertificateParams::new([host.to_owned()]).unwrap().self_signed(&signing_key).unwrap();
        rcgen::CertifiedKey { cert, signing_key }
    });
    let saved_on_windows = format!("\u{feff}{}{}", right.cert.pem(), other.cert.pem()).replace('\n', " \r\n");
    managed.workspace.write("right.pem", saved_on_windows);
    managed.workspace.write("right.key", right.signing_key.serialize_pem());
    managed.workspace.write("other.pem", other.cert.pem());
    managed.workspace.write("other.key", other.signing_key.serialize_pem());
    let with = |chain, key| [&SERVE[..], &["--certificate", chain, "--certificate-key", key]].concat();
    managed.run(&with("right.pem", "other.key")).await.assert_refused("is not for this key");
    managed.run(&with("other.pem", "other.key")).await.assert_refused("must have DNS:portal.example");
    managed.run(&with("right.key", "right.key")).await.assert_refused("right.key: the certificate is not X.509");

    let portal = Server::start(&mut managed.command(&with("right.pem", "right.key"))).await;
    assert_eq!(portal.get("/health").await.body, json!({ "status": "up" }));
    let page = portal.get("/sign-in").await;
    assert!(page.header("set-cookie").starts_with("__Host-") && page.header("set-cookie").ends_with("; Secure"));
    let id = &page.body.as_str().unwrap().split("request%2F").nth(1).unwrap()[..32];
    let request = portal.client.post(format!("{}/wallet/request/{id}", portal.url)).body("wallet_nonce=abc");
    let jwt = request.send().await.unwrap().text().await.unwrap();
    let part = |n| {
        serde_json::from_slice::<Value>(&BASE64_URL_SAFE_NO_PAD.decode(jwt.split('.').nth(n).unwrap()).unwrap())
            .unwrap()
    };
    assert_eq!(part(0)["x5c"], json!([&right, &other].map(|it| BASE64_STANDARD.encode(it.cert.der()))));
    assert_eq!([&part(1)["client_id"], &part(1)["wallet_nonce"]], ["x509_san_dns:portal.example", "abc"]);
    managed.run(&SERVE).await.assert_refused("another portal is using it");
}

#[tokio::test]
async fn unusable_urls_names_and_databases_are_refused() {
    let managed = Managed::start().await;
    let invite = async |name, url| managed.run(&["portal", "invite", "--name", name, "--public-url", url]).await;
    managed.run(&["portal", "invite", "--name", "Alice"]).await.assert_refused("give --public-url");
    invite("Alice", "http://portal.example").await.assert_refused("must start with https://");
    invite("Alice", "https://127.0.0.1").await.assert_refused("needs a host name");
    invite("Alice", "https://portal.example/members").await.assert_refused("must have no path");
    invite("Al\u{202e}ice", "https://portal.example").await.assert_refused("no control codes");
    assert!(
        invite("Alice", "HTTPS://Portal.Example:443/").await.ok().starts_with("https://portal.example/invitation/")
    );

    let database = rusqlite::Connection::open(managed.workspace.path("data/portal.sqlite")).unwrap();
    database.execute("UPDATE invitations SET expires_at = expires_at - 7 * 24 * 3600 - 1", []).unwrap();
    assert_eq!(managed.run(&["portal", "invitations"]).await.ok(), "1\tAlice\texpired");
    drop(Server::start(&mut managed.command(&SERVE)).await);
    let another_controller = [&SERVE[..], &["--controller", "0x1111111111111111111111111111111111111111"]].concat();
    crate::support::eventually("the first portal has gone", async || {
        managed.run(&another_controller).await.stderr.contains("choose another data_dir")
    })
    .await;
    database.pragma_update(None, "user_version", 2).unwrap();
    managed.run(&SERVE).await.assert_refused("its format version is 2");
}
